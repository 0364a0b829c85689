"""Pauses and memory while one pool of the library grows to a million agents."""

# Each arrival is timed by the thread's CPU clock. The target applies to the longest pause that
# recurs at the same arrival in all three passes. The other figures are from the first pass.

from collections.abc import Iterator

from bench.harness import Row, run_benchmark

MAX_PAUSE = 1e-3


def run() -> Iterator[Row]:
    # A location counts as two dimensions.
    for name, features, dimensions in [("locations", 0, 2), *((f"dot{n}", n, n) for n in (16, 64))]:
        ours = run_benchmark("//bench:growth", f"--benchmark_filter=Grow/{features}/")
        yield Row(f"{name}/recurring_pause_within_1_ms", MAX_PAUSE / ours["max_recurring_seconds"],
                  1, {"recurring_us": 1e6 * ours["max_recurring_seconds"],
                      "p99.9_us": 1e6 * ours["p999_seconds"], "max_us": 1e6 * ours["max_seconds"],
                      "empty_loop_max_us": 1e6 * ours["max_idle_seconds"]})
        allowed = 5 * dimensions + features // 2 + 300
        yield Row(f"{name}/memory_within_{allowed}_bytes", allowed / ours["bytes_per_agent"], 1,
                  {"bytes_per_agent": ours["bytes_per_agent"]})
