"""What suites share: the result row, building, serving, and timing."""

import contextlib
import functools
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
_SECONDS_PER_UNIT = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}

T = TypeVar("T")


class BenchmarkError(Exception):
    """A result was wrong, so its timing means nothing."""


@dataclass(frozen=True)
class Row:
    """One comparison, with the ratio turned so that higher is better for Matcher."""

    name: str
    ratio: float
    target: float
    details: dict[str, float | str] = field(default_factory=dict)

    @property
    def met(self) -> bool:
        return bool(self.ratio >= self.target)


def output_of(command: Sequence[str | Path]) -> str:
    return subprocess.check_output(command, cwd=ROOT, text=True)


@functools.cache
def build(label: str) -> Path:
    """Builds a program given as //package:name, and returns its path."""
    subprocess.run(["bazel", "build", label], cwd=ROOT, stdout=sys.stderr, check=True)
    programs = output_of(["bazel", "info", "bazel-bin"])
    return Path(programs.strip(), label.removeprefix("//").replace(":", "/"))


@contextlib.contextmanager
def serving(*command: str | Path) -> Iterator[str]:
    """Gives a server's address once it listens. At the end it is killed, and saves nothing more."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            words = server.stdout.readline().split()
            if words[:2] != ["Listening", "on"]:
                raise BenchmarkError(f"{command[0]} did not start")
            yield words[2]
        finally:
            server.kill()


def run_benchmark(label: str, *arguments: str | Path, repetitions: int = 1) -> dict[str, Any]:
    """Runs a Google Benchmark program that selects one benchmark, and returns its fastest run.

    The result has the benchmark's counters, and `cpu_seconds` for one iteration.
    """
    flags = ["--benchmark_format=json", f"--benchmark_repetitions={repetitions}"]
    report = json.loads(output_of([build(label), *flags, *arguments]))
    runs = [run for run in report["benchmarks"] if run["run_type"] == "iteration"]
    for run in runs:
        if run.get("error_occurred"):
            raise BenchmarkError(f"{run['name']}: {run['error_message']}")
        run["cpu_seconds"] = run["cpu_time"] * _SECONDS_PER_UNIT[run["time_unit"]]
    return min(runs, key=lambda run: run["cpu_seconds"])


def time_call(call: Callable[[], T], repetitions: int = 1) -> tuple[float, T]:
    """Returns the least CPU time that `call` took, over all threads, and its last result."""
    seconds = []
    for _ in range(repetitions):
        start = time.process_time()
        result = call()
        seconds.append(time.process_time() - start)
    return min(seconds), result
