"""FAISS from conda-forge, which unlike Debian's is built for AVX2. It has a Python of its own.

That Python runs this file as a program: QUERIES.npy VECTORS.npy.
"""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

TURNS = 7


def time_conda_faiss(queries: np.ndarray, vectors: np.ndarray) -> dict[str, float]:
    """The seconds for one search, as top1 and top10; empty if it is not installed."""
    python = Path(os.environ.get("MATCHER_FAISS", ""), "bin", "python")
    if "MATCHER_FAISS" not in os.environ or not python.exists():
        return {}
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/queries.npy", f"{folder}/vectors.npy"]
        np.save(files[0], queries)
        np.save(files[1], vectors)
        return dict(json.loads(subprocess.check_output([python, "-I", __file__, *files])))


def main() -> None:
    faiss = importlib.import_module("faiss")
    faiss.omp_set_num_threads(1)
    # Below this many queries it searches for one after another, so one call can time many
    # searches, and Python adds nothing to each.
    faiss.cvar.distance_compute_blas_threshold = 1 << 30
    queries, vectors = map(np.load, sys.argv[1:])
    index = faiss.IndexFlatIP(vectors.shape[1])
    index.add(vectors)
    some = queries[:max(4, 200_000_000 // vectors.size)]

    def turn(k: int) -> float:
        start = time.process_time()
        index.search(some, k)
        return (time.process_time() - start) / len(some)

    print(json.dumps({f"top{k}": min(turn(k) for _ in range(TURNS)) for k in (1, 10)}))


if __name__ == "__main__":
    main()
