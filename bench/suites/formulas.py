"""Churn among 100,000 under a formula, against a built-in utility, muparser and a loop in C++."""

# formula_peers.h has the formulas. Matcher and its peer must choose the same mates.

import functools
from collections.abc import Iterator
from typing import Any

from bench.harness import BenchmarkError, Row, run_benchmark

# Matcher's benchmark, its peer's, and the target for the peer's time over Matcher's.
CONTESTS = [
    ("surplus", "built_in", 1 / 1.5),
    ("reordered", "built_in", 1 / 1.5),
    ("ride", "ride_muparser", 50),
    ("skill", "skill_muparser", 5),
    ("skill", "skill_loop", 1 / 2),
]


@functools.cache
def measure(name: str) -> dict[str, Any]:
    return run_benchmark("//bench:formulas", f"--benchmark_filter=/{name}/", repetitions=3)


def run() -> Iterator[Row]:
    for name, peer_name, target in CONTESTS:
        ours, peer = measure(name), measure(peer_name)
        if ours["digest"] != peer["digest"]:
            raise BenchmarkError(f"{name} and {peer_name} chose different mates")
        yield Row(
            f"{name}/100000/speed_vs_{peer_name.removeprefix(name + '_')}",
            ratio=peer["cpu_seconds"] / ours["cpu_seconds"],
            target=target,
            details={"matcher_us": ours["cpu_seconds"] * 1e6, "peer_us": peer["cpu_seconds"] * 1e6},
        )
