"""Replay and calibration of the real logs, against release 0.1.0."""

import json
import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.harness import BenchmarkError, Row, build, build_first_release

LOGS = {"taxi.csv": "surplus:4", "glove.csv": "dot"}
THRESHOLDS = [word for number in range(12) for word in ("--policy", f"utility:{number}")]
# All that both can choose from without known deadlines.
KINDS = ["greedy", "population", "utility", "batch", "batch-random", "priced"]


def run_timed(*command: str | Path) -> tuple[float, Any]:
    """Returns the CPU time, over all threads, and the answer."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    answer = subprocess.check_output([*command, "--json"], stderr=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, json.loads(answer)


def compare(name: str, target: float, turns: int, *arguments: str | Path) -> tuple[Row, Any, Any]:
    """The row has the median of the ratios in turns. Our answer and the release's follow it."""
    programs = build("//cli:matcher"), build_first_release("//cli:matcher")
    ours, theirs = zip(*([run_timed(program, *arguments) for program in programs]
                         for _ in range(turns)))
    ratio = statistics.median(old[0] / new[0] for new, old in zip(ours, theirs))
    details: dict[str, float | str] = {"cpu_seconds": min(run[0] for run in ours),
                                       "release_cpu_seconds": min(run[0] for run in theirs)}
    return Row(name, ratio, target, details), ours[0][1], theirs[0][1]


def run() -> Iterator[Row]:
    data = os.environ.get("MATCHER_DATA")
    if not data:
        print("bench: MATCHER_DATA is not set, so the real logs are skipped", file=sys.stderr)
        return
    for log, utility in LOGS.items():
        row, *answers = compare(f"replay/{log}", 1, 15, "replay", Path(data, log), "--utility",
                                utility, *THRESHOLDS)
        ours, theirs = ([result["total_utility"] for result in answer["results"]]
                        for answer in answers)
        if ours != theirs:
            raise BenchmarkError(f"{log}: the release earned {theirs}, and this program {ours}")
        yield row
    yield compare("calibrate/taxi.csv", 2, 1, "calibrate", Path(data, "taxi.csv"), "--utility",
                  LOGS["taxi.csv"], "--policy", *KINDS)[0]
