"""From the start of `matcher serve` after a kill -9 until a million waiting agents are back."""

import json
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from bench.harness import BenchmarkError, Row, build, output_of, serving

AGENTS = 1_000_000
GOAL_SECONDS = 10
REPETITIONS = 2


def fill(filler: Path, folder: str, utility: str) -> dict[str, int]:
    """Leaves the slowest folder to load; restart.cc says what is in it."""
    process = subprocess.run(
        [filler, folder, utility, str(AGENTS)], stdout=subprocess.PIPE, text=True)
    if process.returncode != -signal.SIGKILL or not process.stdout:
        raise BenchmarkError(f"could not fill a market for {utility}")
    return dict(json.loads(process.stdout))


def time_restart(program: Path, folder: str, arrived: int) -> float:
    start = time.monotonic()
    with serving(program, "serve", "--listen", "127.0.0.1:0", "--data", folder) as address:
        seconds = time.monotonic() - start
        status = json.loads(output_of([program, "status", "--server", address, "--json"]))
    sellers = status["markets"][0]["sellers"]
    if (sellers["waiting"], sellers["arrived"]) != (AGENTS, arrived):
        raise BenchmarkError(f"the server came back with {sellers}")
    return seconds


def measure(utility: str) -> tuple[float, dict[str, int]]:
    with tempfile.TemporaryDirectory() as folder:
        stored = fill(build("//bench:restart"), folder, utility)
        program = build("//cli:matcher")
        return min(time_restart(program, folder, stored["arrived"])
                   for _ in range(REPETITIONS)), stored


def run() -> Iterator[Row]:
    for utility, agents in [("dot", "64 dimensions"), ("surplus", "locations")]:
        seconds, stored = measure(utility)
        yield Row(f"{GOAL_SECONDS} s over the restart time, {agents}", GOAL_SECONDS / seconds, 1,
                  {"seconds": seconds, **stored})
