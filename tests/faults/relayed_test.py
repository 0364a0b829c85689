"""Streams and watches that one server of a cluster passes on to another."""

import itertools
import signal

import grpc

import rpc
from client import Client, arrival
from clustered import GREEDY, market_on, new_cluster, wait_for
from program import TIMEOUT, ProgramTest
from rpc import pb
from security_test import OpenCalls
from watchers_test import assert_stalled_watchers_are_bounded

Code = grpc.StatusCode


class RelayedTest(ProgramTest):
    def test_a_relay_sends_empty_pages_and_bounds_its_stalled_watchers(self):
        cluster = self.enterContext(new_cluster(self, ["--max-memory-bytes", str(512 << 20)]))
        owner, relay = cluster.servers[:2]
        market = market_on(cluster, owner)
        with Client(cluster.addresses, TIMEOUT) as client:
            for wave in range(60):
                last = client.stream([arrival(market, f"{wave}-{number}", 4000, side=pb.SIDE_BUYER)
                                      for number in range(20)])[-1].response.token
        quiet = rpc.connect(relay.address).WatchEvents(
            pb.WatchEventsRequest(market=market, after_sequence=last), timeout=TIMEOUT)
        assert_stalled_watchers_are_bounded(self, relay.child, relay.address, market, last)
        page = next(quiet)
        self.assertEqual((len(page.events), page.last_sequence), (0, last))

    def test_a_token_that_either_server_revokes_stops_at_once(self):
        admin, *names = [f"{name}-token-of-the-test" for name in ("admin", "relay", "owner")]
        tokens = self.write("tokens", "".join(f"admin {name}\n" for name in (admin, *names)))
        cluster = self.enterContext(new_cluster(self, ["--tokens", tokens]))
        owner, relay = cluster.servers[:2]
        stub, numbers = rpc.connect(owner.address), itertools.count()
        as_admin = {"metadata": [("authorization", f"Bearer {admin}")], "timeout": TIMEOUT}

        def create():
            name = f"market{next(numbers)}"
            stub.CreateMarket(pb.CreateMarketRequest(config={"name": name, **GREEDY}), **as_admin)
            found = stub.GetMarket(pb.GetMarketRequest(market=name), **as_admin)
            return found.owner == owner.address and name

        market = wait_for("a market to fall to the owner", create)
        for server, name, kept in [(relay, names[0], names[1]), (owner, names[1], names[0])]:
            calls = OpenCalls(relay.address, name, market)
            self.addCleanup(calls.close)
            tokens.write_text(f"admin {admin}\nadmin {kept}\n")
            server.send(signal.SIGHUP)
            self.assertRaises(grpc.RpcError, list, calls.calls[2])
            self.assertEqual(calls.calls[2].code(), Code.UNAUTHENTICATED)
            calls.codes_after("second")
        stats = stub.GetStats(pb.GetStatsRequest(market=market), **as_admin)
        self.assertEqual(stats.buyers.arrived, 2)
