"""Three servers act as one: forwarding, placement, moves, migration, and the loss of the store."""

import signal
from collections import Counter

import grpc

import rpc
from client import Client, arrival
from clustered import (GREEDY, await_owner, call_many, client_without, market_on, new_cluster,
                       outcome, owner_of, wait_for)
from program import TIMEOUT, ProgramTest, Server, run, run_json
from rpc import pb
from security_test import ROLES, TOKEN_LINES, TOKENS, SecurityTest, documented_roles, identity


def sellers(market, count, padding=0):
    return [arrival(market, f"seller{number}", padding, side=pb.SIDE_SELLER, value=number + 1)
            for number in range(count)]


def all_pages(client, method, field, **request):
    items, token = [], ""
    while True:
        page = client.call(method, getattr(pb, method + "Request")(page_token=token, **request))
        items += getattr(page, field)
        if not (token := page.next_page_token):
            return items


def contents(client, market):
    return (client.stats(market), client.read_events(market, []),
            all_pages(client, "ListAgents", "visits", market=market, page_size=500))


def tour(market):
    """Every RPC, in an order in which each succeeds on a market that exists."""
    config = {"name": market, "clock": pb.CLOCK_EVENT_TIME, **GREEDY,
              "policy": {"utility_threshold": {"buyer": 100}},
              "trial": {"policy": {"utility_threshold": {"buyer": 200}}},
              "offer": {"timeout": {"seconds": 9}, "accepted_by": [pb.SIDE_BUYER, pb.SIDE_SELLER]}}
    read = {"market": market}
    write = {"market": market, "event_time": {"seconds": 1}}
    buyer = {"id": "b", "side": pb.SIDE_BUYER, "value": 9}
    steps = {
        "DeleteMarket": read,
        "CreateMarket": {"config": config},
        "UpdateMarket": {"config": {**config, "min_utility": 1}},
        "Arrive": {**write, "agent": {"id": "s", "side": pb.SIDE_SELLER, "value": 2}},
        "UpdateAgent": {**write, "agent": {"id": "s", "value": 3}},
        "UpdateAgentStream": {**write, "agent": {"id": "s", "value": 4}},
        "ExplainAgent": {**read, "agent_id": "s"},
        "ListAgents": read,
        "FindCandidates": {**read, "agent": buyer, "k": 5},
        "ArriveStream": {**write, "agent": buyer},
        "MatchAgents": {**write, "buyer_id": "b", "seller_id": "s"},
        "GetAgent": {**read, "agent_id": "s"},
        "AcceptMatch": {**write, "match_id": 6, "side": pb.SIDE_BUYER},
        "DeclineMatch": {**write, "match_id": 6, "return_seller": True},
        "Withdraw": {**write, "agent_id": "s"},
        "WriteMany": {**write, "writes": [{"arrive": {"agent": {**buyer, "id": "c"}}},
                                          {"withdraw": {"agent_id": "c"}}]},
        "AdvanceTime": {**read, "event_time": {"seconds": 2}},
        "WatchEvents": {**read, "stop_at_end": True},
        "ReadEvents": read,
        "GetStats": read,
        "GetTrial": read,
        "GetMarket": read,
        "ListMarkets": {},
    }
    return {method: getattr(pb, method + "Request")(**fields) for method, fields in steps.items()}


def call_as(role, stub, method, request):
    """The response, a stream's items, or the name of the status."""
    options = {"metadata": [("authorization", f"Bearer {TOKENS[role]}")] if role else [],
               "timeout": TIMEOUT}
    try:
        if method.endswith("Stream"):
            return list(getattr(stub, method)(iter([request]), **options))
        if method == "WatchEvents":
            return [event for page in stub.WatchEvents(request, **options) for event in page.events]
        return getattr(stub, method)(request, **options)
    except grpc.RpcError as error:
        return error.code().name


class ForwardingTest(SecurityTest):
    def check_every_rpc(self, flags, credentials=None):
        """Compares a server that does not own the market with a server on its own."""
        flags = ["--tokens", self.write("tokens", TOKEN_LINES), *flags]
        peer_flags = ["--peer-ca", self.authority[0]] if credentials else []
        cluster = new_cluster(self, flags + peer_flags, standby=False).__enter__()
        alone = self.enterContext(Server("--in-memory", *flags))
        stubs = {address: rpc.connect(address, credentials)
                 for address in [alone.address, *cluster.addresses()]}
        reference, roles, steps = stubs.pop(alone.address), documented_roles(), tour("rides")
        self.assertCountEqual(steps, roles)

        def agreed_owner():
            for stub in (reference, *stubs.values()):
                call_as("admin", stub, "CreateMarket", steps["CreateMarket"])
            owners = {getattr(call_as("read", stub, "GetMarket", steps["GetMarket"]), "owner", "")
                      for stub in stubs.values()}
            return len(owners) == 1 and owners.pop()

        owner = wait_for("the servers to agree on an owner", agreed_owner)
        stranger = next(stub for address, stub in stubs.items() if address != owner)
        for method, request in steps.items():
            with self.subTest(method):
                self.assertEqual(call_as(None, stranger, method, request), "UNAUTHENTICATED")
                for role in ROLES[:ROLES.index(roles[method])]:
                    self.assertEqual(call_as(role, stranger, method, request), "PERMISSION_DENIED")
                expected = call_as(roles[method], reference, method, request)
                self.assertNotIsInstance(expected, str)
                if method == "GetMarket":
                    expected.owner = owner
                if method in ("GetMarket", "ReadEvents"):
                    expected.market_id = call_as("read", stubs[owner], method, request).market_id
                self.assertEqual(call_as(roles[method], stranger, method, request), expected)
        self.assertEqual(call_as("read", stranger, "GetAgent", pb.GetAgentRequest(
            market="rides", agent_id="nobody")), "NOT_FOUND")

    def test_every_rpc_is_forwarded_with_its_callers_role(self):
        self.check_every_rpc([])

    def test_every_rpc_is_forwarded_over_mutual_tls(self):
        self.authority = self.certificate("authority")
        server, client = (self.certificate(name, self.authority) for name in ("server", "client"))
        credentials = grpc.ssl_channel_credentials(
            self.authority[0].read_bytes(), client[1].read_bytes(), client[0].read_bytes())
        self.check_every_rpc([*identity(server), "--tls-client-ca", self.authority[0]], credentials)


class MovingTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.cluster = new_cluster(self, standby=False).__enter__()
        self.client = self.enterContext(Client(self.cluster.addresses, TIMEOUT))
        self.first, self.second, self.third = self.cluster.servers

    def owners(self, names):
        """Once every running server has some."""
        requests = [pb.GetMarketRequest(market=name) for name in names]

        def settled():
            earlier, later = ([market.owner for market in call_many(address, "GetMarket", requests)]
                              for address in (self.first.address, self.second.address))
            return earlier == later and set(later) == set(self.cluster.addresses()) and later

        return wait_for("the markets to settle", settled)

    def test_a_thousand_markets_spread_evenly_and_move_no_more_than_they_must(self):
        names = [f"city{number:04}" for number in range(1000)]
        call_many(self.first.address, "CreateMarket", [
            pb.CreateMarketRequest(request_id="create", config={"name": name, **GREEDY})
            for name in names])
        before = self.owners(names)
        for count in Counter(before).values():
            self.assertAlmostEqual(count, 1000 / 3, delta=0.2 * 1000 / 3)
        listed = all_pages(self.client, "ListMarkets", "markets", page_size=170)
        self.assertEqual([config.name for config in listed], names)

        joiner = self.cluster.add_server()
        moved = Counter(new for old, new in zip(before, self.owners(names)) if old != new)
        self.assertEqual(list(moved), [joiner.address])
        self.assertAlmostEqual(moved[joiner.address], 250, delta=75)

        self.assertEqual(joiner.stop(), 0)
        self.assertEqual(self.owners(names), before)

    def test_all_know_of_a_server_once_it_says_that_it_listens(self):
        requests = [pb.GetMarketRequest(market=f"new{number}") for number in range(40)]
        for request in requests:
            self.client.create(request.market, **GREEDY)
        for _ in range(3):
            joiner = self.cluster.add_server()
            owners = [[market.owner for market in call_many(server.address, "GetMarket", requests)]
                      for server in (self.first, self.second, joiner)]
            self.assertEqual(owners[:2], [owners[2]] * 2)

    def test_a_server_that_drains_ends_the_watches_that_it_relays(self):
        self.cluster.flags = ["--drain", "1h"]
        relay = self.cluster.add_server()
        market = market_on(self.cluster, self.third)
        self.client.stream(sellers(market, 1))
        watch = rpc.connect(relay.address).WatchEvents(
            pb.WatchEventsRequest(market=market), timeout=30)
        next(watch)
        self.assertEqual(relay.stop(), 0)
        self.assertEqual(watch.code(), grpc.StatusCode.UNAVAILABLE)

    def test_status_shows_the_owners(self):
        expected = [market_on(self.cluster, server) for server in self.cluster.servers]
        markets = run_json("status", "--server", self.first.address)["markets"]
        owners = {market["name"]: market["owner"] for market in markets}
        self.assertEqual([owners[name] for name in expected], self.cluster.addresses())
        self.assertIn(self.third.address, run("status", "--server", self.first.address).stdout)

    def test_a_watcher_resumes_across_a_move_with_no_gap(self):
        market = market_on(self.cluster, self.third)
        arrivals = sellers(market, 30)
        others = self.enterContext(client_without(self.cluster, self.third))
        others.stream(arrivals[:10])
        watch = rpc.connect(self.first.address).WatchEvents(
            pb.WatchEventsRequest(market=market), timeout=TIMEOUT)
        events = list(next(watch).events)
        others.stream(arrivals[10:20])
        self.assertEqual(self.third.stop(), 0)
        others.stream(arrivals[20:])
        with self.assertRaises(grpc.RpcError) as end:
            for page in watch:
                events += page.events
        self.assertEqual(end.exception.code(), grpc.StatusCode.UNAVAILABLE)
        others.read_events(market, events)
        self.assertEqual([event.sequence for event in events], list(range(1, 31)))
        self.assertCountEqual([event.arrived.visit.agent.id for event in events],
                              [request.agent.id for request in arrivals])

    def test_a_market_of_several_mib_moves_whole(self):
        market = market_on(self.cluster, self.third)
        with Client(lambda: [self.third.address], TIMEOUT) as direct:
            answers = direct.stream(sellers(market, 1500, padding=4000))
            # One decision that is larger than a record can be.
            direct.call("Arrive", arrival(market, "choosy", side=pb.SIDE_SELLER, excludes=[
                f"{number:0256}" for number in range(4096)]))
            before = contents(direct, market)
        self.assertGreater(sum(visit.ByteSize() for visit in before[2]), 6 << 20)
        self.third.stop(signal.SIGKILL)
        self.assertNotEqual(owner_of(self.client, market), self.third.address)
        self.assertTrue(contents(self.client, market) == before, "the market changed as it moved")
        self.assertEqual(self.client.write("Arrive", answers[7].request), answers[7])

    def test_without_the_store_calls_are_unavailable_until_it_returns(self):
        market = market_on(self.cluster, self.first)
        kept, doubtful = sellers(market, 2)
        self.client.call("Arrive", kept)
        self.cluster.primary.stop(signal.SIGQUIT)
        for address in self.cluster.addresses():
            stub = rpc.connect(address)
            calls = [stub.GetStats.future(pb.GetStatsRequest(market=market), timeout=TIMEOUT),
                     stub.Arrive.future(doubtful, timeout=TIMEOUT),
                     stub.ListMarkets.future(pb.ListMarketsRequest(), timeout=TIMEOUT)]
            self.assertEqual(list(map(outcome, calls)), ["UNAVAILABLE"] * 3)
            wait_for("health to tell", lambda: rpc.health(address) == "NOT_SERVING")
        self.cluster.primary.start()
        self.client.call("Arrive", doubtful)
        self.assertEqual(self.client.stats(market).sellers, pb.SideStats(arrived=2, waiting=2))
        await_owner(self.client, market, self.first)
        wait_for("health to return", lambda: rpc.health(self.first.address) == "SERVING")


class TrimmingTest(ProgramTest):
    def test_what_one_market_drops_costs_no_other_when_the_store_restarts(self):
        cluster = new_cluster(self, ["--retain-bytes", "100000"], standby=False)
        cluster.start_store()
        server = cluster.add_server()
        with Client(cluster.addresses, TIMEOUT) as client:
            for name in ("kept", "trimmed", "deleted"):
                client.create(name, **GREEDY)
                client.stream(sellers(name, 3))
            client.call("DeleteMarket", pb.DeleteMarketRequest(market="deleted"))
            for request in sellers("trimmed", 1200, padding=300)[3:]:
                client.call("Arrive", request)
            wait_for("the history to be freed",
                     lambda: int(cluster.sql("SELECT count(*) FROM matcher_pieces")) < 800)

            def stored():
                return contents(client, "kept"), all_pages(
                    client, "ListAgents", "visits", market="trimmed", page_size=500)

            before = stored()
            server.stop(signal.SIGKILL)
            cluster.primary.stop(signal.SIGQUIT)
            cluster.primary.start()
            server.start()
            self.assertTrue(stored() == before, "a market changed")


class MigrationTest(ProgramTest):
    def test_a_data_folder_moves_into_a_cluster(self):
        data = self.folder / "data"
        names = ["rides", "'; DROP TABLE matcher_markets; --", "empty"]
        with Server("--data", data) as server, Client(lambda: [server.address], TIMEOUT) as client:
            for name in names:
                client.create(name, **GREEDY)
            client.stream(sellers(names[0], 600, padding=4000))
            client.stream(sellers(names[1], 3))
            answer = client.write("Arrive", arrival("rides", "buyer", side=pb.SIDE_BUYER, value=9))
            before = [contents(client, name) for name in names]

        cluster = new_cluster(self, standby=False)
        cluster.start_store()
        run("migrate", "--data", data, "--cluster", cluster.urls)
        cluster.add_server()
        with Client(cluster.addresses, TIMEOUT) as client:
            self.assertTrue([contents(client, name) for name in names] == before, "they changed")
            self.assertEqual(client.write("Arrive", answer.request), answer)
            later = client.call("Arrive", arrival("rides", "later", side=pb.SIDE_BUYER, value=9))
            self.assertEqual(later.match.seller_id, "seller1")

    def test_it_copies_once_and_overwrites_nothing(self):
        def make_folder(name, *markets):
            with (Server("--data", self.folder / name) as server,
                  Client(lambda: [server.address], TIMEOUT) as client):
                for market in markets:
                    client.create(market, **GREEDY)
                    client.call("Arrive", arrival(market, name, side=pb.SIDE_SELLER, value=3))

        def migrate(name, *flags, status=0):
            process = run("migrate", "--data", self.folder / name, "--cluster", cluster.urls,
                          *flags, status=status)
            return process.stdout + process.stderr

        make_folder("first", "rides")
        make_folder("second", "rides", "trips")
        cluster = new_cluster(self, standby=False)
        cluster.start_store()
        self.assertEqual(migrate("first"), 'Copied market "rides"\n')
        self.assertEqual(migrate("first"), 'Already copied market "rides"\n')
        self.assertIn('Left out market "rides"\nCopied market "trips"\n',
                      migrate("second", status=2))
        self.assertIn('Copied market "rides"', migrate("second", "--cluster-name", "apart"))
        self.assertIn('"a.b"', migrate("second", "--cluster-name", "a.b", status=2))
        self.assertIn("no journal", migrate("absent", status=2))
        self.assertFalse((self.folder / "absent").exists())
        with Server("--data", self.folder / "first"):
            self.assertIn("another server", migrate("first", status=1))
        cluster.add_server()
        with Client(cluster.addresses, TIMEOUT) as client:
            match = client.call("Arrive", arrival("rides", "b", side=pb.SIDE_BUYER, value=10)).match
        self.assertEqual((match.seller_id, match.utility), ("first", 7))
