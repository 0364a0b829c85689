"""Churn with locations (insert, best mate, remove), against Boost.Geometry's R-tree."""

# It times 200,000 steps in a city. The peer indexes unit vectors, and the fastest of its five
# variants counts. With equal values, both must choose the same mates.

from collections.abc import Iterator
from typing import Any

from bench.harness import BenchmarkError, Row, run_benchmark

VARIANTS = ["linear<16>", "quadratic<8>", "quadratic<16>", "quadratic<32>", "rstar<16>"]
MAX_SLOWDOWN = 5  # From 1,000 agents to 1,000,000.


def measure(name: str, repetitions: int = 3) -> dict[str, Any]:
    flag = f"--benchmark_filter={name}/"
    return run_benchmark("//bench:locations", flag, repetitions=repetitions)


def microseconds(result: dict[str, Any]) -> float:
    return float(result["cpu_seconds"] * 1e6)


def run() -> Iterator[Row]:
    trials = {
        name: measure(name, repetitions=1)
        for name in (f"{variant}>/{packed}" for variant in VARIANTS for packed in (0, 1))
    }
    fastest = min(trials, key=lambda name: microseconds(trials[name]))
    peer = min(trials[fastest], measure(fastest), key=microseconds)
    ours = {crowd: measure(f"{crowd}/100000") for crowd in ("equal", "priced", "airport")}
    for name, trial in trials.items():
        if trial["digest"] != ours["equal"]["digest"]:
            raise BenchmarkError(f"{trial['name']} and Matcher chose different mates ({name})")

    # The R-tree knows neither values nor ages, so its time with equal values is the yardstick.
    for crowd, result in ours.items():
        yield Row(
            f"churn/{crowd}/100000/speed_vs_rtree",
            ratio=microseconds(peer) / microseconds(result),
            target=2 if crowd == "equal" else 1,
            details={
                "matcher_us": microseconds(result),
                "rtree_us": microseconds(peer),
                "rtree": peer["name"].partition("/iterations")[0],
                "bytes_per_agent": result["bytes_per_agent"],
            },
        )

    small, large = (microseconds(measure(f"equal/{size}")) for size in (1000, 1_000_000))
    yield Row(
        "churn/equal/speed_at_1000000_vs_1000",
        ratio=small / large,
        target=1 / MAX_SLOWDOWN,
        details={"small_us": small, "large_us": large},
    )
