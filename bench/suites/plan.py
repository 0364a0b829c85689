"""A day of deliveries under `plan`, against the same loop over NumPy and SciPy, and ten cities."""

# Both times include reading the log. Only Matcher's includes starting a process.

import csv
import os
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from bench.harness import BenchmarkError, Row, build, output_of, time_call

WINDOW, LOOKAHEAD = 60, 1800
HANDOVER = 120  # The end of an order's `duration`, after it has reached the door.
FLAGS = [
    "--sellers-return", "--policy", f"plan:{WINDOW}", "--lookahead", str(LOOKAHEAD),
    "--travel-time", "60 * ceil(distance / 0.32) + 120", "--utility",
    "formula:200 - (start_in - buyer.ready_in) / 60 - 0.3 * (start_in - seller.ready_in) / 60"]
EARTH_RADIUS_KM = 6371.0088
CITIES = 10
REPETITIONS = 3

Starts = dict[str, float]  # By the order's id.


def read(log: Path) -> list[dict[str, str]]:
    with log.open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows: list[dict[str, str]], name: str) -> np.ndarray:
    return np.array([float(row[name]) for row in rows])


def places(rows: list[dict[str, str]], prefix: str = "") -> np.ndarray:
    lat, lon = (np.radians(column(rows, prefix + name)) for name in ("lat", "lon"))
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def plan_with_scipy(log: Path) -> Starts:
    rows = read(log)
    orders, couriers = ([row for row in rows if row["side"] == side]
                        for side in ("buyer", "seller"))
    placed, ready, latest, duration = (
        column(orders, name)
        for name in ("arrival_time", "ready_time", "latest_start_time", "duration"))
    online, free, off = (
        column(couriers, name) for name in ("arrival_time", "ready_time", "latest_start_time"))
    pickup, door, position = places(orders), places(orders, "end_"), places(couriers)
    visible = np.maximum(placed, ready - LOOKAHEAD)
    waiting = np.ones(len(orders), dtype=bool)
    starts: Starts = {}
    for now in np.arange(min(placed.min(), online.min()), latest.max(), WINDOW):
        buyers = np.flatnonzero(waiting & (visible <= now) & (now < latest))
        sellers = np.flatnonzero((online <= now) & (free - LOOKAHEAD <= now) & (now < off))
        if len(buyers) == 0 or len(sellers) == 0:
            continue
        km = EARTH_RADIUS_KM * np.arccos(np.minimum(pickup[buyers] @ position[sellers].T, 1))
        travel = 60 * np.ceil(km / 0.32) + 120
        order_ready = np.maximum(ready[buyers], now)[:, None]
        courier_ready = np.maximum(free[sellers], now)
        start = np.maximum(order_ready, courier_ready + travel)
        utility = 200 - (start - order_ready) / 60 - 0.3 * (start - courier_ready) / 60
        utility[(start > np.minimum(latest[buyers, None], off[sellers])) | (utility < 0)] = 0
        pairs = linear_sum_assignment(utility, maximize=True)
        due = (utility[pairs] > 0) & (start[pairs] - travel[pairs] < now + WINDOW)
        sent, gone, times = buyers[pairs[0][due]], sellers[pairs[1][due]], start[pairs][due]
        waiting[sent] = False
        free[gone], position[gone] = times + duration[sent], door[sent]
        starts.update((orders[order]["id"], time) for order, time in zip(sent, times))
    return starts


def plan_with_matcher(log: Path, folder: Path) -> tuple[float, Starts]:
    """Returns the least CPU time too."""
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    program, matches, seconds = build("//cli:matcher"), folder / "matches.csv", []
    for _ in range(REPETITIONS):
        before = used()
        output_of([program, "replay", log, *FLAGS, "--matches", matches, "--json"])
        seconds.append(used() - before)
    return min(seconds), {match["buyer_id"]: float(match["start_time"]) for match in read(matches)}


def click_to_door_minutes(log: Path, starts: Starts) -> float:
    return float(np.mean([
        starts[row["id"]] + float(row["duration"]) - HANDOVER - float(row["arrival_time"])
        for row in read(log) if row["side"] == "buyer" and row["id"] in starts])) / 60


def write_cities(log: Path, path: Path) -> None:
    """Copies of the log, 10 degrees of longitude apart."""
    rows = read(log)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            for city in range(CITIES):
                moved = {name: float(row[name]) + 10 * city
                         for name in ("lon", "end_lon") if row[name]}
                writer.writerow({**row, **moved, "id": f"{row['id']}-{city}"})


def run() -> Iterator[Row]:
    if not (data := os.environ.get("MATCHER_DATA")):
        print("bench: MATCHER_DATA is not set, so the delivery log is skipped", file=sys.stderr)
        return
    log = Path(data, "delivery.csv").absolute()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seconds, ours = plan_with_matcher(log, folder)
        peer_seconds, theirs = time_call(lambda: plan_with_scipy(log), REPETITIONS)
        minutes, peer_minutes = (click_to_door_minutes(log, starts) for starts in (ours, theirs))
        if len(ours) < len(theirs) or minutes > peer_minutes + 0.4:
            raise BenchmarkError(f"Matcher delivered {len(ours)} orders in {minutes:.2f} minutes, "
                                 f"and the loop {len(theirs)} in {peer_minutes:.2f}")
        yield Row("delivery/speed_vs_scipy", peer_seconds / seconds, 3, {
            "matcher_cpu_seconds": seconds, "scipy_cpu_seconds": peer_seconds,
            "matcher_minutes": minutes, "scipy_minutes": peer_minutes})

        write_cities(log, folder / "cities.csv")
        all_seconds, everywhere = plan_with_matcher(folder / "cities.csv", folder)
        if len(everywhere) < 0.99 * CITIES * len(ours):
            raise BenchmarkError(f"{CITIES} cities delivered only {len(everywhere)} orders")
        yield Row(f"delivery/speed_per_city_at_{CITIES}_vs_1", CITIES * seconds / all_seconds, 0.8,
                  {"one_cpu_seconds": seconds, "all_cpu_seconds": all_seconds})
