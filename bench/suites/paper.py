"""The paper's tables beside `matcher simulate`. A ratio is the lower rate over the higher."""

import json
import time
from collections.abc import Iterator
from typing import Any

from bench.harness import Row, build, output_of

# The distribution, arrival rates and policy; the exact utility rate, and the paper's simulated one.
TABLE = [
    ("exponential:1", "1000", "greedy", 3461.6, 3462),
    ("exponential:1", "1000", "population:148", 4833.1, 4833),
    ("exponential:1", "1000", "utility:5.6", 5731.8, 5732),
    ("pareto:1,2", "1000", "greedy", 8257.6, 8259),
    ("pareto:1,2", "1000", "population:333", 22098, 22095),
    ("pareto:1,2", "1000", "utility:42", 43750, 43750),
    ("pareto:1,2", "1000", "batch-random:0.75", None, 25168),
    ("uniform:0,1", "1000", "greedy", 908.41, 908.4),
    ("uniform:0,1", "1000", "population:22", 946.34, 946.3),
    ("uniform:0,1", "1000", "utility:0.96", 962.99, 963.0),
    ("pareto:1,2", "2000,1000", "utility:52.7", 70992, 71010),
]
# These get the paper's own 100 runs: the first is timed, and the second is noisy, since the pool
# under greedy wanders slowly. Four runs are enough for the others.
TIMED = ("pareto:1,2", "utility:42")
NOISY = ("exponential:1", "greedy")


def matcher(command: str, distribution: str, rate: str, *arguments: str) -> Any:
    market = ["--rate", rate, "--patience", "1", "--distribution", distribution]
    return json.loads(output_of([build("//cli:matcher"), command, *market, *arguments, "--json"]))


def table() -> Iterator[Row]:
    for distribution, rate, policy, exact, paper in TABLE:
        runs = 100 if (distribution, policy) in (TIMED, NOISY) else 4
        duration = 1500 if exact else 300
        start = time.monotonic()
        [ours] = matcher("simulate", distribution, rate, "--policy", policy, "--runs", str(runs),
                         "--duration", str(duration))["results"]
        seconds = time.monotonic() - start
        low, high = sorted([ours["utility_rate"], exact or paper])
        yield Row(
            f"{distribution}/{rate}/{policy}",
            ratio=low / high,
            target=0.98 if distribution.startswith("pareto") else 0.997,
            details={"ours": f"{ours['utility_rate']:.2f}", "exact": str(exact or "-"),
                     "paper": str(paper), "abandoned": ours["buyers"]["abandoned_fraction"]},
        )
        if (distribution, policy) == TIMED:
            yield Row("full_protocol_within_5_minutes", 300 / seconds, 1, {"seconds": seconds})


def last_calls() -> Iterator[Row]:
    for distribution, last_call, target in [
        ("exponential:1", "last-call:6.88,3.44", 1.17),
        ("uniform:0,1", "last-call:1,0.9", 1.06),
    ]:
        best = matcher("calibrate", distribution, "200", "--policy", "utility")["recommended"]
        threshold, ours = matcher("simulate", distribution, "200", "--policy", best["policy"],
                                  last_call, "--duration", "400")["results"]
        yield Row(
            f"{distribution}/200/{last_call}_vs_{best['policy']}",
            ratio=ours["utility_rate"] / threshold["utility_rate"],
            target=target,
            details={"ours": ours["utility_rate"], "threshold": threshold["utility_rate"]},
        )


def run() -> Iterator[Row]:
    build("//cli:matcher")
    yield from table()
    yield from last_calls()
