"""The calibrator's time and memory, and how its advice holds on rows that it never saw."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import Row, build, output_of

LARGE = 1_000_000


def measure(usage: Path, *arguments: str | Path) -> tuple[Any, float, float]:
    """Returns the answer, the seconds that it took, and its peak memory in bytes."""
    program = build("//cli:matcher")
    start = time.monotonic()
    answer = subprocess.check_output(
        ["/usr/bin/time", "-f", "%M", "-o", usage, program, *arguments, "--json"],
        stderr=subprocess.DEVNULL)
    return json.loads(answer), time.monotonic() - start, 1024 * float(usage.read_text())


def calibrate(log: Path, utility: str, config: Path) -> tuple[Any, float, float]:
    usage = config.with_suffix(".usage")
    return measure(usage, "calibrate", log, "--utility", utility, "--out", config)


def share_of_hindsight(log: Path, config: Path) -> float:
    replay: list[str | Path] = ["replay", log, "--config", config, "--hindsight", "--json"]
    [result] = json.loads(output_of([build("//cli:matcher"), *replay]))["results"]
    return float(result["hindsight_share"])


def write_city(path: Path, rows: int, rate: float = 10) -> None:
    """So many arrivals a second in a city 10 km across."""
    random = np.random.default_rng(1)
    columns = zip(
        random.random(rows) < 0.5, random.exponential(1 / rate, rows).cumsum(),
        random.exponential(200, rows), random.normal(40.75, 0.03, rows),
        random.normal(-73.98, 0.03, rows), random.lognormal(2.2, 0.6, rows))
    with path.open("w") as file:
        file.write("id,side,arrival_time,patience,lat,lon,value\n")
        for number, (buys, arrival, patience, lat, lon, fare) in enumerate(columns):
            file.write(f"{number},{'buyer' if buys else 'seller'},{arrival:.3f},{patience:.1f},"
                       f"{lat:.5f},{lon:.5f},{fare * buys:.2f}\n")


def real_log(log: Path, utility: str, target: float, folder: Path) -> Iterator[Row]:
    config = folder / "market.json"
    answer, seconds, _ = calibrate(log, utility, config)
    yield Row(f"{log.stem}/within_30_seconds", 30 / seconds, 1, {"seconds": seconds})
    yield Row(f"{log.stem}/share_of_hindsight_in_sample", share_of_hindsight(log, config), target,
              {"policy": answer["recommended"]["policy"]})

    # Half a log is less to learn from, and the other half has more of its rows near an end.
    header, *rows = log.read_text().splitlines(keepends=True)
    first, second = folder / "first.csv", folder / "second.csv"
    first.write_text("".join([header, *rows[:len(rows) // 2]]))
    second.write_text("".join([header, *rows[len(rows) // 2:]]))
    answer, _, _ = calibrate(first, utility, config)
    yield Row(f"{log.stem}/share_of_hindsight_on_second_half", share_of_hindsight(second, config),
              target, {"policy": answer["recommended"]["policy"]})


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if data := os.environ.get("MATCHER_DATA"):
            yield from real_log(Path(data, "taxi.csv"), "surplus:4", 0.89, folder)
            yield from real_log(Path(data, "glove.csv"), "dot", 0.8, folder)
        else:
            print("bench: MATCHER_DATA is not set, so the real logs are skipped", file=sys.stderr)
        write_city(folder / "city.csv", LARGE)
        answer, seconds, peak = calibrate(folder / "city.csv", "surplus:4", folder / "market.json")
        yield Row("million_rows/within_5_minutes", 300 / seconds, 1,
                  {"seconds": seconds, "policy": answer["recommended"]["policy"]})
        yield Row("million_rows/within_1_GiB", 2**30 / peak, 1, {"peak_mb": peak / 1e6})
        answer, seconds, peak = measure(folder / "usage", "replay", folder / "city.csv", "--config",
                                        folder / "market.json", "--hindsight")
        yield Row("million_rows/hindsight_within_1_GiB", 2**30 / peak, 1, {
            "peak_mb": peak / 1e6, "seconds": seconds,
            "share": answer["results"][0]["hindsight_share"]})
