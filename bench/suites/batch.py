"""One batch of a real market that is too large to solve exactly: its time, memory and utility."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from bench.harness import BenchmarkError, Row, run_benchmark, time_call
from bench.suites import lookup

LARGE = 100_000  # Agents a side.
DENSE = 2500  # The most for which the market holds every pair.
SOLVABLE = 4000  # Beyond the market's limit for an exact batch, and within SciPy's reach.
SAMPLE = 400  # Buyers of the large market who are scored against every seller.
TARGET_SHARE = 0.95
EARTH_RADIUS_KM = 6371.0088
DISTANCE_COST = 4  # As in batch.cc.


@dataclass(frozen=True)
class Scenario:
    """Agents are rows of numbers, laid out as batch.cc reads them."""

    utility: str
    draw: Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]
    score: Callable[[np.ndarray, np.ndarray], np.ndarray]


def draw_vectors(random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    buyers, sellers = random.standard_normal((2, count, 64), dtype=np.float32).astype(float)
    return buyers, sellers


def draw_city(random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Riders with a median fare of 15 and drivers who ask nothing, a few km from a centre."""
    buyers, sellers = random.normal([0, 40.75, -73.98], [0, 0.02, 0.02], (2, count, 3))
    buyers[:, 0] = random.lognormal(np.log(15), 0.5, count)
    return buyers, sellers


def score_surplus(buyers: np.ndarray, sellers: np.ndarray) -> np.ndarray:
    def on_sphere(agents: np.ndarray) -> np.ndarray:
        lat, lon = np.radians(agents[:, 1:]).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    angles = np.arccos(np.minimum(on_sphere(buyers) @ on_sphere(sellers).T, 1))
    return buyers[:, :1] - sellers[:, 0] - DISTANCE_COST * EARTH_RADIUS_KM * angles


SCENARIOS = [
    Scenario("dot", draw_vectors, lambda buyers, sellers: buyers @ sellers.T),
    Scenario("surplus", draw_city, score_surplus),
]


def run_batch(utility: str, buyers: np.ndarray, sellers: np.ndarray) -> dict[str, Any]:
    with tempfile.NamedTemporaryFile() as file:
        np.concatenate([buyers, sellers]).tofile(file.name)
        result = run_benchmark("//bench:batch", f"--benchmark_filter=/{utility}/", file.name)
    result["approximate"] = 0 < result["matches"] == result["approximate_matches"]
    if len(buyers) >= SOLVABLE and not result["approximate"]:
        raise BenchmarkError(f"{utility}: the batch of {len(buyers)} is not marked approximate")
    return result


def measure_large(scenario: Scenario) -> Iterator[Row]:
    buyers, sellers = scenario.draw(np.random.default_rng(1), LARGE)
    ours = run_batch(scenario.utility, buyers, sellers)
    name = f"{scenario.utility}/{LARGE}"

    # A dense solver must score every pair before it starts. The sample gives the cost of that.
    seconds, _ = time_call(
        lambda: [scenario.score(part, sellers).max(axis=1) for part in np.split(buyers[:SAMPLE], 4)]
    )
    scoring_seconds = seconds * LARGE / SAMPLE
    yield Row(
        f"{name}/speed_vs_scoring_all_pairs",
        ratio=scoring_seconds / ours["cpu_seconds"],
        target=1,
        details={
            "hold_cpu_seconds": ours["cpu_seconds"],
            "numpy_cpu_seconds_estimate": scoring_seconds,
            "approximate": ours["approximate"],
            "matches": int(ours["matches"]),
            "total_utility": ours["total"],
        },
    )
    if scenario.utility == "dot":
        if not 0 <= ours["gap"] < 1:
            raise BenchmarkError("the batch gave no bound")
        yield Row(f"{name}/share_of_dual_bound", 1 - ours["gap"], 0.97)
    yield Row(
        f"{name}/memory_vs_dense_matrix",
        ratio=8 * LARGE**2 / ours["peak_bytes"],
        target=100,
        details={
            "peak_mb": ours["peak_bytes"] / 1e6,
            "before_batch_mb": ours["peak_bytes_before"] / 1e6,
        },
    )


def measure_candidates() -> Row:
    result = lookup.measure("Candidates", lookup.draw(LARGE, 64))
    return Row(f"dot/{LARGE}/candidate_pass_vs_sgemm", result["sgemm"] / result["matcher"], 2,
               {f"{who}_cpu_seconds": LARGE * result[who] for who in ("matcher", "sgemm")})


def measure_solvable(scenario: Scenario) -> Row:
    buyers, sellers = scenario.draw(np.random.default_rng(2), SOLVABLE)
    ours = run_batch(scenario.utility, buyers, sellers)
    weights = np.maximum(scenario.score(buyers, sellers), 0)
    scipy_seconds, pairs = time_call(lambda: linear_sum_assignment(weights, maximize=True))
    return Row(
        f"{scenario.utility}/{SOLVABLE}/share_of_optimum",
        ratio=ours["total"] / weights[pairs].sum(),
        target=TARGET_SHARE,
        details={"hold_cpu_seconds": ours["cpu_seconds"], "scipy_cpu_seconds": scipy_seconds},
    )


def measure_contested(count: int) -> Row:
    """Everyone ranks mates alike, the solver's hardest case. The optimum pairs them by rank."""
    buyers, sellers = agents = np.zeros((2, count, 64))
    agents[:, :, 0] = np.random.default_rng(3).random((2, count), dtype=np.float32)
    ours = run_batch("dot", buyers, sellers)
    return Row(
        f"contested/{count}/share_of_optimum",
        ratio=ours["total"] / (np.sort(buyers[:, 0]) @ np.sort(sellers[:, 0])),
        target=TARGET_SHARE,
        details={"hold_cpu_seconds": ours["cpu_seconds"], "approximate": ours["approximate"]},
    )


def run() -> Iterator[Row]:
    for scenario in SCENARIOS:
        yield from measure_large(scenario)
        yield measure_solvable(scenario)
    yield measure_candidates()
    for count in (DENSE, LARGE):
        yield measure_contested(count)
