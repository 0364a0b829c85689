"""The nearest driver, against what a team would build itself on Redis or on PostGIS."""

# One C++ client sends all three the same arrivals over loopback, in short rounds that take turns,
# and checks that they choose the same drivers. Drivers and riders alternate, and a rate counts
# both. Each store syncs to the same disk before it answers. The times include the client's encoding
# and decoding.
#
# The peers do the least that the job needs: they keep no request ids, events or record of a match.
# Matcher keeps all three. The peers' script and queries are in bench/dispatch_peers.cc.

import contextlib
import shutil
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.harness import BenchmarkError, Row, build, output_of, serving
from bench.suites.server import DISK, Times, times_in
from tools.cluster.base import HOST
from tools.cluster.postgres import PostgresCluster

WAITING = (1000, 100_000)
SECONDS = 18


def start_redis(cluster: PostgresCluster) -> str:
    """Returns its port. It ends with the cluster."""
    # Debian's redis-server is a service, and a link to this program, which acts on its own name.
    program = shutil.which("redis-check-rdb")
    if program is None:
        raise BenchmarkError("Redis is missing: install Debian's redis-tools")
    server = cluster.folder / "redis-server"
    server.symlink_to(program)
    address = cluster.reserve()
    port = address.split(":")[1]
    command: list[str | Path] = [
        server, "--bind", HOST, "--port", port, "--dir", cluster.folder,
        "--save", "", "--appendonly", "yes", "--appendfsync", "always"]
    cluster.process("redis", address, command, "Ready to accept", end=signal.SIGKILL).start()
    return port


def start_postgis(cluster: PostgresCluster) -> str:
    """Returns its URL."""
    cluster.start_store()
    cluster.sql("CREATE EXTENSION postgis")
    # Every search passes the index entries of drivers who have left, until a vacuum removes them.
    cluster.configure(autovacuum_naptime="1s", autovacuum_vacuum_cost_delay="0")
    return cluster.urls


def measure(waiting: int) -> Times:
    matcher, client = map(build, ["//cli:matcher", "//bench:dispatch"])
    with (tempfile.TemporaryDirectory(dir=DISK) as folder,
          contextlib.closing(PostgresCluster(matcher, Path(folder), standby=False)) as cluster,
          serving(matcher, "serve", "--listen", f"{HOST}:0", "--data", f"{folder}/data") as ours):
        if output_of(["stat", "--file-system", "--format=%T", folder]).strip() == "tmpfs":
            raise BenchmarkError(f"{DISK} is in memory, where a sync costs nothing")
        stores = [ours, start_redis(cluster), start_postgis(cluster)]
        return times_in(output_of([client, str(waiting), str(SECONDS), *stores]).splitlines())


def rows(waiting: int, times: Times) -> Iterator[Row]:
    def rate(store: str, kind: str) -> int:
        return round(1e6 / float(np.mean(times[store, kind])))

    redis, postgis = rate("redis", "pipeline"), rate("postgis", "pipeline")
    for call, kind, target in (("WriteMany", "pipeline", 3), ("ArriveStream", "stream", 1.3)):
        ours = rate("matcher", kind)
        yield Row(f"{waiting}/{call}: our rate over Redis's", ours / redis, target, {
            "matcher_per_second": ours, "redis_per_second": redis, "postgis_per_second": postgis})
    for percent, allowance in ((50, 1.2), (99, 1)):
        us = {store: float(np.percentile(times[store, "rider"], percent))
              for store in ("matcher", "redis", "postgis")}
        yield Row(f"{waiting}/a rider's call, p{percent}: Redis's time over ours",
                  us["redis"] / us["matcher"], 1 / allowance,
                  {**{f"{store}_us": time for store, time in us.items()},
                   "calls": len(times["matcher", "rider"])})


def run() -> Iterator[Row]:
    for waiting in WAITING:
        yield from rows(waiting, measure(waiting))
