"""Replay and calibration of the real logs, against release 0.1.0."""

import json
import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import BenchmarkError, Row, build, build_first_release

TURNS = 11
LOGS = {"taxi.csv": "surplus:4", "glove.csv": "dot"}
THRESHOLDS = [word for number in range(37) for word in ("--policy", f"utility:{number / 3}")]
# All that both can choose from without known deadlines.
KINDS = ["greedy", "population", "utility", "batch", "batch-random", "priced"]


def run_timed(*command: str | Path) -> tuple[float, Any]:
    """Returns the CPU time, over all threads, and the answer."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    answer = subprocess.check_output([*command, "--json"], stderr=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, json.loads(answer)


def compare(turns: int, *arguments: str | Path) -> tuple[np.ndarray, list[Any]]:
    """Gives the least CPU times and the answers: ours, and then the release's."""
    programs = build("//cli:matcher"), build_first_release("//cli:matcher")
    runs = [[run_timed(program, *arguments) for program in programs] for _ in range(turns)]
    return (np.min([[seconds for seconds, _ in turn] for turn in runs], axis=0),
            [answer for _, answer in runs[0]])


def row_of(name: str, seconds: np.ndarray, target: float) -> Row:
    ours, theirs = map(float, seconds)
    return Row(name, theirs / ours, target, {"cpu_seconds": ours, "release_cpu_seconds": theirs})


def run() -> Iterator[Row]:
    data = os.environ.get("MATCHER_DATA")
    if not data:
        print("bench: MATCHER_DATA is not set, so the real logs are skipped", file=sys.stderr)
        return
    for log, utility in LOGS.items():
        replay: list[str | Path] = ["replay", Path(data, log), "--utility", utility]
        one, _ = compare(TURNS, *replay, *THRESHOLDS[:2])
        many, answers = compare(TURNS, *replay, *THRESHOLDS)
        ours, theirs = ([result["total_utility"] for result in answer["results"]]
                        for answer in answers)
        if ours != theirs:
            raise BenchmarkError(f"{log}: the release earned {theirs}, and this program {ours}")
        yield row_of(f"{log}/start_read_and_replay_once", one, 1)
        yield row_of(f"{log}/36_more_replays", many - one, 1)
    seconds, _ = compare(1, "calibrate", Path(data, "taxi.csv"), "--utility", LOGS["taxi.csv"],
                         "--policy", *KINDS)
    yield row_of("taxi.csv/calibrate", seconds, 2)
