"""A cluster on a local PostgreSQL: how soon it recovers, and its cost against its floors."""

import contextlib
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.harness import Row, build, output_of, serving
from bench.suites.cluster import (MARKETS, answers, busy_recovery_row, create, recovery_row, rpc,
                                  seller)
from bench.suites.server import DISK, SECONDS, latency_row, times_in
from tools.cluster.postgres import PostgresCluster

RECOVERY_SECONDS = 3


@contextlib.contextmanager
def new_cluster() -> Iterator[PostgresCluster]:
    with (tempfile.TemporaryDirectory(dir=DISK) as folder, contextlib.closing(
            PostgresCluster(build("//cli:matcher"), Path(folder), standby=False)) as cluster):
        yield cluster


def cost_rows(cluster: PostgresCluster) -> Iterator[Row]:
    """With one server, which so owns every market."""
    cluster.start_store()
    owner, client = cluster.add_server().address, build("//bench:server_client")
    with serving(build("//bench:server_echo"), cluster.urls) as echo:
        times = times_in(output_of([client, "unary", str(SECONDS), owner, echo]).splitlines())
    yield latency_row("Arrive at the owner", times, 50, 1.5)
    with serving(cluster.program, "serve", "--listen", "127.0.0.1:0",
                 "--data", cluster.folder / "alone") as alone:
        create(rpc.connect(alone), ["stream"])
        times = times_in(output_of([client, "stream", str(2 * SECONDS), owner, alone]).splitlines())
    ours, single = (1e6 / statistics.mean(times[name, "stream"]) for name in ("matcher", "echo"))
    yield Row("ArriveStream at the owner: our rate over one server's", ours / single, 0.7,
              {"cluster_per_second": round(ours), "one_server_per_second": round(single)})


def run() -> Iterator[Row]:
    with new_cluster() as cluster, cluster:
        names = [f"city{number}" for number in range(MARKETS)]
        stub = rpc.connect(cluster.addresses()[-1])
        create(stub, names)
        answers(stub.Arrive, [seller(name, "before") for name in names])
        yield recovery_row(cluster, names, RECOVERY_SECONDS)
    with new_cluster() as cluster, cluster:
        yield busy_recovery_row(cluster, RECOVERY_SECONDS)
    with new_cluster() as cluster:
        yield from cost_rows(cluster)
