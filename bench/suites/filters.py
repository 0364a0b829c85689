"""A search whose class, tag or range 1% or nobody meets, against the same search without it."""

from collections.abc import Iterator

from bench.harness import Row, run_benchmark

TARGETS = {"dot": 2, "locations": 0.5}


def run() -> Iterator[Row]:
    for utility, target in TARGETS.items():
        result = run_benchmark("//bench:filters", f"--benchmark_filter=/{utility}/")
        seconds = {name.removeprefix("seconds/"): value for name, value in result.items()
                   if name.startswith("seconds/")}
        plain = seconds.pop("unfiltered")
        for name, filtered in seconds.items():
            yield Row(f"{utility}/{name}", plain / filtered, target,
                      {"filtered_us": 1e6 * filtered, "unfiltered_us": 1e6 * plain})
