"""The assignment solver against SciPy's linear_sum_assignment, on the same dense problems."""

import math
import tempfile
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from bench.harness import BenchmarkError, Row, run_benchmark, time_call

SIZE = 2000
REPETITIONS = 3


def problems() -> Iterator[tuple[str, np.ndarray]]:
    random = np.random.default_rng(1)
    yield "uniform", 1 - random.random((SIZE, SIZE))
    yield "pareto", 1 + random.pareto(2, (SIZE, SIZE))
    # Points in the unit square: neighbours compete for the same mates, so paths are long.
    yield "geometric", 2 - cdist(random.random((SIZE, 2)), random.random((SIZE, 2)))


def run() -> Iterator[Row]:
    for name, weights in problems():
        with tempfile.NamedTemporaryFile() as file:
            weights.tofile(file.name)
            ours = run_benchmark("//bench:assignment", file.name, repetitions=REPETITIONS)
        # Negated beforehand, so that SciPy is not charged for a copy.
        costs = -weights
        scipy_seconds, pairs = time_call(lambda: linear_sum_assignment(costs), REPETITIONS)
        optimum = weights[pairs].sum()
        if not math.isclose(ours["total"], optimum, rel_tol=1e-11):
            raise BenchmarkError(f"{name}: our total is {ours['total']}, but SciPy's is {optimum}")
        yield Row(
            f"{name}/speed_vs_scipy",
            ratio=scipy_seconds / ours["cpu_seconds"],
            target=1,
            details={"cpu_seconds": ours["cpu_seconds"], "scipy_cpu_seconds": scipy_seconds},
        )
