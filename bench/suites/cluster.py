"""A cluster on NATS: how soon it recovers or refuses, and its cost against one server."""

import contextlib
import importlib
import json
import signal
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

from bench.harness import BenchmarkError, Row, build, output_of
from bench.suites.server import DISK, SECONDS, serving
from tools.cluster.base import PATIENCE, Cluster, wait_for
from tools.cluster.nats import NatsCluster

rpc: Any = importlib.import_module("tests.support.rpc")
pb = rpc.pb

MARKETS = 1000
KILLS = 3
COMMITS = 10_000
IN_FLIGHT = 64
RECOVERY_SECONDS = 5
REFUSAL_SECONDS = 2
# The market that server_client makes.
STEADY: dict[str, Any] = {
    "utility": {"dot": {"dimensions": 64}}, "policy": {"greedy": {}}, "min_utility": -64}


@contextlib.contextmanager
def running_cluster() -> Iterator[Cluster]:
    with (tempfile.TemporaryDirectory(dir=DISK) as folder,
          NatsCluster(build("//cli:matcher"), Path(folder)) as cluster):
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


def recovery_row(cluster: Cluster, names: list[str], target: float = RECOVERY_SECONDS) -> Row:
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
    return Row(f"kill -9 until all its markets take a write: {target} s over the worst",
               target / max(seconds), 1,
               {"worst_seconds": max(seconds), "best_seconds": min(seconds),
                "markets_of_each_server": "/".join(map(str, shares))})


def busy_recovery_row(cluster: Cluster, target: float = RECOVERY_SECONDS) -> Row:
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
    return Row(f"the same for a market of {COMMITS:,} commits", target / seconds, 1,
               {"seconds": seconds})


def refusal_row(cluster: Cluster, names: list[str]) -> Row:
    """Calls each server in turn for some seconds, from the moment that the quorum is lost."""
    stubs = [rpc.connect(address) for address in cluster.addresses()]
    for node in cluster.nodes[:2]:
        node.stop(signal.SIGKILL)
    seconds: list[float] = []
    while sum(seconds) < SECONDS and len(seconds) < len(names):
        stub, began = stubs[len(seconds) % len(stubs)], time.monotonic()
        code = stub.Arrive.future(seller(names[len(seconds)], "refused"), timeout=PATIENCE).code()
        seconds.append(time.monotonic() - began)
        if code != grpc.StatusCode.UNAVAILABLE:
            raise BenchmarkError(f"without a quorum, a write got {code.name}")
    return Row(f"UNAVAILABLE without a quorum: {REFUSAL_SECONDS} s over the slowest",
               REFUSAL_SECONDS / max(seconds), 1,
               {"slowest_seconds": max(seconds), "median_ms": 1e3 * statistics.median(seconds)})


@contextlib.contextmanager
def cluster_and_one_server() -> Iterator[tuple[Cluster, str]]:
    with (running_cluster() as cluster,
          serving(cluster.program, "serve", "--listen", "127.0.0.1:0",
                  "--data", cluster.folder / "alone") as alone):
        yield cluster, alone


def unary_rate(address: str, owners: list[str]) -> float:
    """Saturates one market through this server. Tries again until one of `owners` has it."""
    stub = rpc.connect(address)
    command = [str(build("//cli:matcher")), "load", "--json", "--server", address,
               "--rate", "100000", "--in-flight", str(IN_FLIGHT), "--duration", str(SECONDS)]

    def markets() -> list[str]:
        page, = answers(stub.ListMarkets, [pb.ListMarketsRequest()])
        return [config.name for config in page.markets]

    def attempt() -> float:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as load:
            names = wait_for("the load's market", markets)
            if not any(owned_by(owner, stub, names) for owner in owners):
                load.terminate()
                return 0
            result, = json.loads(load.communicate()[0])["rates"]
        if result["errors"]:
            raise BenchmarkError(f"under load: {result['first_error']}")
        return float(result["achieved_rate"])

    return wait_for("a market with the right owner", attempt)


def median_seconds(mode: str, forwarded: bool) -> tuple[float, float]:
    """For an arrival in a cluster and on one durable server, in rounds that take turns."""
    with cluster_and_one_server() as (cluster, alone):
        # The client makes a market named after its mode, and only on the first server.
        create(rpc.connect(alone), [mode])
        stub = rpc.connect(cluster.addresses()[-1])
        create(stub, [mode])
        entry = next(address for address in cluster.addresses()
                     if bool(owned_by(address, stub, [mode])) != forwarded)
        answers(stub.DeleteMarket, [pb.DeleteMarketRequest(market=mode, request_id="delete")])
        lines = output_of([build("//bench:server_client"), mode, str(SECONDS), entry, alone])
    times = defaultdict(list)
    for server, _, seconds in map(str.split, lines.splitlines()):
        times[server].append(float(seconds))
    return statistics.median(times["matcher"]), statistics.median(times["echo"])


def rate_row(name: str, ours: float, alone: float) -> Row:
    return Row(f"{name}: our rate over one server's", ours / alone, 0.5,
               {"cluster_per_second": round(ours), "one_server_per_second": round(alone)})


def cost_rows() -> Iterator[Row]:
    for route, forwarded, allowance in (("direct", False, 3), ("forwarded", True, 4)):
        ours, alone = median_seconds("unary", forwarded)
        yield Row(f"{route} Arrive, p50: one server's time over ours", alone / ours, 1 / allowance,
                  {"cluster_us": 1e6 * ours, "one_server_us": 1e6 * alone})
    ours, alone = median_seconds("stream", forwarded=False)
    yield rate_row("direct ArriveStream", 1 / ours, 1 / alone)
    with cluster_and_one_server() as (cluster, single):
        *others, entry = cluster.addresses()
        alone = unary_rate(single, [""])
        for route, owners in (("direct", [entry]), ("forwarded", others)):
            yield rate_row(f"{route} Arrive, {IN_FLIGHT} at once", unary_rate(entry, owners), alone)


def run() -> Iterator[Row]:
    with running_cluster() as cluster:
        names = [f"city{number}" for number in range(MARKETS)]
        stub = rpc.connect(cluster.addresses()[-1])
        create(stub, names)
        answers(stub.Arrive, [seller(name, "before") for name in names])
        yield recovery_row(cluster, names)
        yield refusal_row(cluster, names)
    with running_cluster() as cluster:
        yield busy_recovery_row(cluster)
    yield from cost_rows()
