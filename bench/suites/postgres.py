"""A cluster on a local PostgreSQL: how soon it recovers, and its cost against its floors."""

import contextlib
import importlib
import signal
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

from bench.harness import BenchmarkError, Row, build, output_of, serving
from bench.suites.server import DISK, SECONDS, latency_row, times_in
from tools.cluster.base import PATIENCE, Cluster, wait_for
from tools.cluster.postgres import PostgresCluster

rpc: Any = importlib.import_module("tests.support.rpc")
pb = rpc.pb

MARKETS = 1000
KILLS = 3
COMMITS = 10_000
RECOVERY_SECONDS = 3
# The market that server_client makes.
STEADY: dict[str, Any] = {
    "utility": {"dot": {"dimensions": 64}}, "policy": {"greedy": {}}, "min_utility": -64}


@contextlib.contextmanager
def new_cluster() -> Iterator[PostgresCluster]:
    with (tempfile.TemporaryDirectory(dir=DISK) as folder, contextlib.closing(
            PostgresCluster(build("//cli:matcher"), Path(folder), standby=False)) as cluster):
        yield cluster


def answers(call: Any, requests: list[Any]) -> list[Any]:
    """Makes the calls, 100 at a time, and repeats those that are UNAVAILABLE."""
    done: dict[int, Any] = {}

    def attempt() -> bool:
        missing = [index for index in range(len(requests)) if index not in done]
        for start in range(0, len(missing), 100):
            futures = {index: call.future(requests[index], timeout=PATIENCE)
                       for index in missing[start:start + 100]}
            for index, future in futures.items():
                if future.code() == grpc.StatusCode.OK:
                    done[index] = future.result()
                elif future.code() != grpc.StatusCode.UNAVAILABLE:
                    raise BenchmarkError(f"a call failed: {future.details()}")
        return len(done) == len(requests)

    wait_for("answers", attempt)
    return [done[index] for index in range(len(requests))]


def create(stub: Any, names: list[str]) -> None:
    answers(stub.CreateMarket, [
        pb.CreateMarketRequest(request_id="create", config={"name": name, **STEADY})
        for name in names])


def owned_by(address: str, stub: Any, names: list[str]) -> list[str]:
    markets = answers(stub.GetMarket, [pb.GetMarketRequest(market=name) for name in names])
    return [market.config.name for market in markets if market.owner == address]


def seller(market: str, name: str) -> Any:
    return pb.ArriveRequest(market=market, request_id=name,
                            agent={"id": name, "side": pb.SIDE_SELLER, "features": [1] * 64})


def recovery_row(cluster: Cluster, names: list[str]) -> Row:
    seconds, shares = [], []
    for number in range(KILLS):
        victim, stub = cluster.servers[number], rpc.connect(cluster.servers[number - 1].address)
        theirs = wait_for("a server to have markets", lambda: owned_by(victim.address, stub, names))
        began = time.monotonic()
        victim.stop(signal.SIGKILL)
        answers(stub.Arrive, [seller(name, f"after{number}") for name in theirs])
        seconds.append(time.monotonic() - began)
        shares.append(len(theirs))
        victim.start()
        wait_for("its markets to return", lambda: owned_by(victim.address, stub, names) == theirs)
    return Row(f"kill -9 until all its markets take a write: {RECOVERY_SECONDS} s over the worst",
               RECOVERY_SECONDS / max(seconds), 1,
               {"worst_seconds": max(seconds), "best_seconds": min(seconds),
                "markets_of_each_server": "/".join(map(str, shares))})


def busy_recovery_row(cluster: Cluster) -> Row:
    """A new owner reads each commit since the last snapshot, so these are many and small."""
    stub = rpc.connect(cluster.addresses()[-1])
    create(stub, ["busy"])
    market, = answers(stub.GetMarket, [pb.GetMarketRequest(market="busy")])
    direct = rpc.connect(market.owner)
    for number in range(COMMITS):
        answers(direct.Arrive, [seller("busy", str(number))])
    began = time.monotonic()
    cluster.server_at(market.owner).stop(signal.SIGKILL)
    answers(rpc.connect(cluster.addresses()[0]).Arrive, [seller("busy", "after")])
    seconds = time.monotonic() - began
    return Row(f"the same for a market of {COMMITS:,} commits", RECOVERY_SECONDS / seconds, 1,
               {"seconds": seconds})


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
        yield recovery_row(cluster, names)
    with new_cluster() as cluster, cluster:
        yield busy_recovery_row(cluster)
    with new_cluster() as cluster:
        yield from cost_rows(cluster)
