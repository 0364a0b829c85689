"""Exact search for the largest dot products, against FAISS, OpenBLAS and hnswlib."""

# Each figure is the CPU time of one search on one thread, in the fastest of seven turns. It covers
# the pool's search, without the checks and copies of FindCandidates. The results are checked
# against the peers'.
#
# The peers are FAISS's flat index (Debian's, and conda-forge's AVX2 build if micromamba is
# installed), hnswlib's brute force compiled for this CPU, and OpenBLAS's sgemv in both layouts with
# a selection pass. The speed-up is over the fastest, which is usually sgemv. A whole Arrive,
# together with the arrival that replaces the mate, has the fastest peer's bare search as its
# target. The HNSW row uses hnswlib's default construction and ef = 100.
#
# What limits the speed-up: at 10,000 agents the peers stream floats from the cache, and choosing
# and scoring the winners is a large share of our time. In larger pools the scan is bound by memory
# bandwidth, and each agent that is refined waits for memory. At 256 dimensions, 4-bit codes rule
# out too few, so the first 16,384 agents take a byte a dimension. Zen 2 has only one port for
# integer products.

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.conda_faiss import time_conda_faiss
from bench.harness import Row, build, output_of, run_benchmark

QUERIES = 1000
PEERS = ["faiss", "sgemv_rows", "sgemv_columns", "hnswlib"]
COUNTS = [1000, 10_000, 100_000, 1_000_000]
TARGETS_WITH_VNNI = [3, 8, 10, 7]  # At 64 dimensions, for each count.
TARGETS_WITHOUT = [3, 5, 8, 5]
TARGETS_BY_DIMENSIONS = {16: 2, 256: 4}
GLOVE_TARGET = 4


def draw(count: int, dimensions: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal((QUERIES + count, dimensions), np.float32)


def measure(benchmark: str, vectors: np.ndarray) -> dict[str, Any]:
    """The first QUERIES vectors are the queries."""
    os.environ["OMP_NUM_THREADS"] = "1"  # For FAISS.
    with tempfile.NamedTemporaryFile() as file:
        np.append([vectors.shape[1], QUERIES], vectors).tofile(file.name)
        return run_benchmark("//bench:lookup", f"--benchmark_filter=^{benchmark}/", file.name)


def compare(name: str, result: dict[str, Any], group: str, peers: list[str], target: float) -> Row:
    seconds = {who: result[f"{group}/{who}"] for who in ["matcher", *peers]}
    return Row(
        name,
        ratio=min(seconds[peer] for peer in peers) / seconds["matcher"],
        target=target,
        details={f"{who}_us": 1e6 * value for who, value in seconds.items()},
    )


def measure_exact(name: str, vectors: np.ndarray, target: float) -> Iterator[Row]:
    result = measure("Exact", vectors)
    count = len(vectors) - QUERIES
    peers = PEERS
    if conda := time_conda_faiss(vectors[:QUERIES], vectors[QUERIES:]):
        result |= {f"{group}/faiss_avx2": seconds for group, seconds in conda.items()}
        peers = [*PEERS, "faiss_avx2"]
    for group in ("top1", "top10"):
        row = compare(f"{name}/{count}/{group}", result, group, peers, target)
        if count == max(COUNTS):
            scanned_bytes = count * (vectors.shape[1] // 2 + 4)
            read = min(result["top1/read1"], result["top1/read8"])
            row.details["read_gb_per_s"] = scanned_bytes / read / 1e9
            row.details["share_of_bandwidth"] = read / result[f"{group}/matcher"]
        yield row


def measure_glove() -> Iterator[Row]:
    if "MATCHER_DATA" not in os.environ:
        print("bench: skipping glove.csv, as MATCHER_DATA is not set", file=sys.stderr)
        return
    path = Path(os.environ["MATCHER_DATA"]) / "glove.csv"
    vectors = np.loadtxt(path, np.float32, delimiter=",", skiprows=1, usecols=range(4, 54))
    yield from measure_exact("glove", vectors, GLOVE_TARGET)


def measure_hnsw() -> Row:
    """The graph must be kept up to date, so an agent costs one insertion and one search."""
    result = measure("Hnsw", draw(100_000, 64))
    details: dict[str, float | str] = {"hnsw_recall": result["recall"]}
    for who in ("matcher", "hnsw"):
        for step in ("insert", "top10"):
            details[f"{who}_{step}_us"] = 1e6 * result[f"{step}/{who}"]
    ours, theirs = (result[f"insert/{who}"] + result[f"top10/{who}"] for who in ("matcher", "hnsw"))
    return Row("64d/100000/insert_and_top10_vs_hnsw", theirs / ours, target=1, details=details)


def run() -> Iterator[Row]:
    vnni = "VNNI" in output_of([build("//bench:instruction_set")])
    for count, target in zip(COUNTS, TARGETS_WITH_VNNI if vnni else TARGETS_WITHOUT):
        yield from measure_exact("64d", draw(count, 64), target)
    for dimensions, target in TARGETS_BY_DIMENSIONS.items():
        for count in COUNTS[:3]:
            yield from measure_exact(f"{dimensions}d", draw(count, dimensions), target)
    yield from measure_glove()
    yield compare("64d/1000/whole_arrive", measure("Arrive", draw(1000, 64)), "top1", PEERS, 1)
    yield measure_hnsw()
