"""What the adaptive policy costs: a server's latency beside `priced`, and a replay's CPU time."""

# The latency rows call an adaptive and a priced in-memory server in turn, on dot products of 64
# dimensions. Buyers have a ttl of 0.1 s. With 1,000 waiting, the ratio moves between 1.0 and 1.6
# with the host's load.

import json
import os
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.harness import Row, build, output_of, serving
from bench.suites.calibration import write_city

SECONDS = 6
TAXI_SECONDS = 1800


def latency(waiting: int) -> Row:
    command = (str(build("//cli:matcher")), "serve", "--listen", "127.0.0.1:0", "--in-memory")
    client = build("//bench:server_client")
    with serving(*command) as first, serving(*command) as second:
        lines = output_of([client, "policies", str(SECONDS), first, second, str(waiting)])
    adaptive, priced = (
        [float(line.split()[2]) * 1e6 for line in lines.splitlines() if line.startswith(policy)]
        for policy in ("adaptive", "priced"))
    ours, theirs = float(np.percentile(adaptive, 99)), float(np.percentile(priced, 99))
    return Row(f"Arrive with {waiting} waiting, p99: priced's time over ours", theirs / ours,
               1 / 1.5, {"adaptive_us": ours, "priced_us": theirs,
                         "adaptive_p50_us": float(np.median(adaptive)),
                         "priced_p50_us": float(np.median(priced)),
                         "per_second": round(len(adaptive) / SECONDS)})


def replay(log: Path) -> tuple[float, float]:
    """Returns the CPU seconds, and the utility as a multiple of greedy's."""
    def earned(policy: str) -> float:
        answer = output_of([program, "replay", log, "--utility", "surplus:4", "--policy", policy,
                            "--json"])
        return float(json.loads(answer)["results"][0]["total_utility"])

    program = build("//cli:matcher")
    greedy = earned("greedy")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    adaptive = earned("adaptive")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), adaptive / greedy


def run() -> Iterator[Row]:
    for waiting in (1000, 100_000):
        yield latency(waiting)
    if data := os.environ.get("MATCHER_DATA"):
        seconds, _ = replay(Path(data, "taxi.csv"))
        yield Row("taxi: times faster than real time", TAXI_SECONDS / seconds, 100,
                  {"cpu_seconds": seconds})
    else:
        print("bench: MATCHER_DATA is not set, so the taxi log is skipped", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "city.csv")
        results = []
        for rate in (1, 10, 100):
            write_city(log, 1800 * rate, rate)
            results.append(replay(log))
    for rate, (quiet, _), (busy, gain) in zip((10, 100), results, results[1:]):
        # "About ten times" allows a fifth more.
        yield Row(f"{rate} arrivals a second: ten times a tenth's CPU over ours", 10 * quiet / busy,
                  1 / 1.2, {"cpu_seconds": busy, "times_greedy": gain})
