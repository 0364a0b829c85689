"""Calls that reach a cluster over HTTP, at a server that does not own their market."""

import re
import signal

import grpc

import connect
import rpc
from clustered import GREEDY, market_on, new_cluster, wait_for
from market_tokens_test import ADMIN, CALLS_ON_A_MARKET, LIMITED, listed, outcome, token_lines
from program import TIMEOUT, ProgramTest
from ride_test import assert_all_ride
from rpc import pb
from security_test import bearer

Code = grpc.StatusCode


def http_of(server):
    return wait_for("the HTTP port",
                    lambda: re.search(r"HTTP on http://(\S+)\n", server.log.read_text()))[1]


def buyer(market, name, kind=pb.ArriveRequest):
    return kind(market=market, request_id=name, agent={"id": name, "side": pb.SIDE_BUYER})


class ClusterHttpTest(ProgramTest):
    def start(self, *flags):
        self.cluster = self.enterContext(new_cluster(self, ["--http", "127.0.0.1:0", *flags]))
        self.owner, self.relay, self.third = self.cluster.servers

    def test_events_request_ids_and_the_ride_example(self):
        self.start()
        market = market_on(self.cluster, self.owner)
        at_owner = rpc.connect(self.owner.address)
        stubs = [rpc.connect(self.relay.address), connect.stub(http_of(self.relay), "json"),
                 connect.stub(http_of(self.third), "proto")]
        for last, stub in enumerate(stubs):
            def read(**fields):
                return pb.ReadEventsRequest(market=market, after_sequence=last, **fields)

            poll = stub.ReadEvents.future(read(wait={"seconds": 50}))
            quiet = stub.ReadEvents(read(wait={"nanos": 200_000_000}))
            self.assertEqual((len(quiet.events), quiet.last_sequence), (0, last))
            self.assertEqual(stub.ReadEvents.future(read(wait={"seconds": 50}), timeout=0.1).code(),
                             Code.DEADLINE_EXCEEDED)
            self.assertFalse(poll.done())
            item, = stub.ArriveStream(iter([buyer(market, str(last), pb.ArriveStreamRequest)]))
            self.assertEqual({each.Arrive(buyer(market, str(last))).token for each in stubs},
                             {item.token})
            self.assertEqual(poll.result(), at_owner.ReadEvents(read()))
            self.assertEqual([event.request_id for event in poll.result().events], [str(last)])
            pages = stub.WatchEvents(pb.WatchEventsRequest(market=market, stop_at_end=True))
            self.assertEqual(list(pages)[-1].last_sequence, last + 1)
            nothing = stub.ReadEvents(read(kinds=[pb.EVENT_KIND_MATCHED]))
            self.assertEqual((len(nothing.events), nothing.last_sequence), (0, last + 1))

        # A market's name decides its owner, so each ride's market falls to the same server.
        at_owner.DeleteMarket(pb.DeleteMarketRequest(market=market))
        assert_all_ride(self, self.relay.address, f"http://{http_of(self.relay)}", market)
        at_owner.CreateMarket(pb.CreateMarketRequest(config={"name": market, **GREEDY}))
        self.assertEqual(at_owner.GetMarket(pb.GetMarketRequest(market=market)).owner,
                         self.owner.address)

    def test_tokens_that_are_limited_to_markets(self):
        tokens = self.write("tokens", token_lines("mine*"))
        self.start("--tokens", tokens)
        admin, owners = rpc.connect(self.owner.address), {}
        for name in [f"{kind}{number:02}" for kind in ("a-secret", "mine", "secret")
                     for number in range(30)]:
            admin.CreateMarket(pb.CreateMarketRequest(config={"name": name, **GREEDY}),
                               metadata=bearer(ADMIN))
            owners[name] = admin.GetMarket(
                pb.GetMarketRequest(market=name), metadata=bearer(ADMIN)).owner
        mine, secret = (next(name for name, owner in owners.items()
                             if name.startswith(kind) and owner == self.owner.address)
                        for kind in ("mine", "secret"))
        admin.Arrive(buyer(mine, "ann"), metadata=bearer(ADMIN))
        watches = []
        for channel in (rpc.channel(self.relay.address),
                        connect.Channel(http_of(self.relay), "json")):
            stub = rpc.pb_grpc.MatcherServiceStub(channel)
            self.assertEqual({outcome(channel, method, secret)[0] for method in CALLS_ON_A_MARKET},
                             {Code.PERMISSION_DENIED})
            self.assertEqual(sum(listed(stub, 7), []), [f"mine{number:02}" for number in range(30)])
            watches.append(stub.WatchEvents(
                pb.WatchEventsRequest(market=mine), metadata=bearer(LIMITED), timeout=TIMEOUT))
            next(watches[-1])

        # Only the owner learns that the token has narrowed.
        tokens.write_text(token_lines("none"))
        self.owner.send(signal.SIGHUP)
        self.assertEqual([watch.code() for watch in watches], [Code.PERMISSION_DENIED] * 2)
        for method in ("GetStats", "ArriveStream", "ReadEvents"):
            self.assertEqual(outcome(channel, method, mine)[0], Code.PERMISSION_DENIED)
