"""What the tests of a cluster share."""

import contextlib
import itertools
import sys
from pathlib import Path

import grpc

import rpc
from client import RETRIED, Client
from program import MATCHER, TIMEOUT
from rpc import pb

sys.path.append(str(Path(__file__).absolute().parents[2]))
from tools.cluster.base import SIZE, wait_for  # noqa: E402, F401
from tools.cluster.postgres import PostgresCluster  # noqa: E402

GREEDY = {"utility": {"surplus": {"distance_cost": 0}}, "policy": {"greedy": {}}}
_numbers = itertools.count()


def new_cluster(test, flags=(), kind=PostgresCluster, **options):
    """Gives a cluster in which nothing runs yet. It ends with the test."""
    cluster = kind(MATCHER, test.folder, flags, **options)
    test.addCleanup(cluster.close)
    return cluster


@contextlib.contextmanager
def logs_on_failure(cluster):
    try:
        yield
    except Exception:
        for log in sorted(cluster.folder.glob("*.log")):
            text, *report = log.read_text(errors="replace").partition("WARNING: ThreadSanitizer")
            print(f"--- {log.name}", *text.splitlines()[-30:], "".join(report), sep="\n")
        raise


def owner_of(client, market):
    return client.call("GetMarket", pb.GetMarketRequest(market=market)).owner


def market_on(cluster, server):
    """Creates markets until one falls to this server, and gives its name."""
    def attempt():
        name = f"market{next(_numbers)}"
        client.create(name, **GREEDY)
        return owner_of(client, name) == server.address and name

    with Client(lambda: cluster.addresses()[-1:]) as client:
        return wait_for(f"a market to fall to {server.address}", attempt)


def await_owner(client, market, server):
    wait_for(f"{market} to come to {server.address}",
             lambda: owner_of(client, market) == server.address)


def client_without(cluster, server):
    return Client(lambda: [each for each in cluster.addresses() if each != server.address], 2)


def outcome(future):
    """The response, or else the name of the status."""
    return future.result() if future.code() == grpc.StatusCode.OK else future.code().name


def call_many(address, method, requests):
    """Gives the responses in order, with 50 calls at a time. They must be safe to repeat."""
    responses = {}
    with rpc.channel(address) as channel:
        call = getattr(rpc.pb_grpc.MatcherServiceStub(channel), method)

        def attempt():
            missing = [index for index in range(len(requests)) if index not in responses]
            for start in range(0, len(missing), 50):
                futures = {index: call.future(requests[index], timeout=TIMEOUT)
                           for index in missing[start:start + 50]}
                for index, future in futures.items():
                    if future.code().name not in RETRIED:
                        responses[index] = future.result()
            return len(responses) == len(requests)

        wait_for(f"answers to {method}", attempt)
    return [responses[index] for index in range(len(requests))]
