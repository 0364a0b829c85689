"""Tokens that are limited to markets."""

import random
import signal

import grpc
import rpc
from connect import METHODS, SERVICE, OverJson
from metrics_test import Metered
from program import TIMEOUT, eventually
from rpc import pb
from security_test import MARKET, SecurityTest, bearer
from status_page_test import fetch

Code = grpc.StatusCode
ADMIN, LIMITED = "a-token-for-every-market", "a-token-for-some-markets"


def token_lines(markets, role="admin"):
    return f"admin {ADMIN}\n{role} {LIMITED} {markets}\n"


def outcome(channel, method, market, token=LIMITED):
    """The code and the message of a call that names only its market, or of its one item."""
    request = getattr(pb, method + "Request")()
    if hasattr(request, "config"):
        request.config.CopyFrom(pb.MarketConfig(name=market, **MARKET))
    else:
        request.market = market
    if method == "WatchEvents":
        request.stop_at_end = True
    try:
        answers = list(channel.stream_stream(SERVICE + method)(
            iter([request.SerializeToString()]), metadata=bearer(token), timeout=TIMEOUT))
    except grpc.RpcError as error:
        return error.code(), error.details()
    if not method.endswith("Stream"):
        return Code.OK, ""
    status = getattr(pb, method + "Response").FromString(answers[0]).status
    return next(code for code in Code if code.value[0] == status.code), status.message


def listed(stub, page_size, page_token=""):
    """The names on each page."""
    pages = []
    while not pages or page_token:
        page = stub.ListMarkets(pb.ListMarketsRequest(page_size=page_size, page_token=page_token),
                                metadata=bearer(LIMITED))
        pages.append([market.name for market in page.markets])
        page_token = page.next_page_token
        assert "secret" not in page_token, page_token
    return pages


CALLS_ON_A_MARKET = [name for name in METHODS if name != "ListMarkets"]


class MarketTokensTest(SecurityTest):
    def serve(self, lines, markets):
        self.tokens = self.write("tokens", lines)
        self.server = self.enterContext(Metered("--in-memory", "--tokens", self.tokens))
        self.channel = self.enterContext(rpc.channel(self.server.address))
        self.stub = rpc.pb_grpc.MatcherServiceStub(self.channel)
        for name in markets:
            self.create(name)

    def create(self, name):
        outcome(self.channel, "CreateMarket", name, ADMIN)

    def reload(self, lines):
        self.tokens.write_text(lines)
        self.server.process.send_signal(signal.SIGHUP)

    def arrival(self, market, name, kind=pb.ArriveRequest):
        return kind(market=market, request_id=name, agent={"id": name, "side": pb.SIDE_BUYER})

    def test_every_call_opens_only_the_markets_of_its_token(self):
        opened = ["rides", "eu-", "eu-paris"]
        closed = ["", "default", "ride", "rides2", "Rides", "eu", "us-eu-", "*", "rides eu-*"]
        self.serve(token_lines("rides\teu-*"), closed)
        for method in CALLS_ON_A_MARKET:
            with self.subTest(method):
                for market in closed:
                    self.assertEqual(
                        outcome(self.channel, method, market)[0], Code.PERMISSION_DENIED, market)
                # Nothing tells a market that exists from one that does not.
                self.assertEqual(
                    outcome(self.channel, method, "absent")[1].replace("absent", "rides2"),
                    outcome(self.channel, method, "rides2")[1])
                for market in opened:
                    self.create(market)
                    limited = outcome(self.channel, method, market)
                    self.create(market)
                    self.assertEqual(limited, outcome(self.channel, method, market, ADMIN))
        for market in closed:
            self.assertEqual(self.stub.GetMarket(
                pb.GetMarketRequest(market=market), metadata=bearer(ADMIN)).last_sequence, 0)

    def test_the_empty_name_is_default_and_the_role_still_counts(self):
        self.serve(token_lines("default", "read"), ["default", "rides"])
        for method, market, code in [
                ("GetStats", "", Code.OK), ("GetStats", "default", Code.OK),
                ("WatchEvents", "", Code.OK), ("GetStats", "rides", Code.PERMISSION_DENIED),
                ("Arrive", "", Code.PERMISSION_DENIED)]:
            self.assertEqual(outcome(self.channel, method, market)[0], code, (method, market))
        self.assertEqual(listed(self.stub, 0), [["default"]])

    def test_a_stream_goes_on_after_an_item_for_another_market(self):
        self.serve(token_lines("rides", "write"), ["rides", "food"])
        answers = self.stub.ArriveStream(iter([
            self.arrival(market, name, pb.ArriveStreamRequest)
            for market, name in [("rides", "a"), ("food", "b"), ("rides", "c"), ("food", "d")]]),
            metadata=bearer(LIMITED))
        self.assertEqual([(each.request_id, each.status.code, each.token) for each in answers],
                         [("a", 0, 1), ("b", 7, 0), ("c", 0, 2), ("d", 7, 0)])

    def test_a_request_id_does_not_fetch_the_answer_of_another_market(self):
        self.serve(token_lines("rides"), [])
        create = pb.CreateMarketRequest(request_id="c", config=MARKET | {"name": "food"})
        for call, request in [(self.stub.CreateMarket, create),
                              (self.stub.Arrive, self.arrival("food", "ann"))]:
            call(request, metadata=bearer(ADMIN))
            self.assertEqual(call.future(request, metadata=bearer(LIMITED)).code(),
                             Code.PERMISSION_DENIED)

    def test_lists_have_full_pages_and_no_trace_of_other_markets(self):
        draw = random.Random(1)
        mine = sorted({"m", *(f"{draw.choice('bx')}-{draw.randrange(999)}" for _ in range(25))})
        self.serve(token_lines("x-* m b-* b-1* absent"),
                   mine + [f"{letter}secret{n}" for letter in "abmxz" for n in range(30)])
        for size in (1, 2, 7, len(mine), 1000):
            self.assertEqual(listed(self.stub, size),
                             [mine[start:start + size] for start in range(0, len(mine), size)])
        self.assertEqual(listed(self.stub, 1000, "c"), [[name for name in mine if name > "c"]])

    def test_a_reload_that_narrows_a_token_ends_what_it_no_longer_opens(self):
        self.serve(token_lines("eu-*"), ["eu-paris", "eu-rome"])
        watches = {}
        for market in ("eu-paris", "eu-rome"):
            self.stub.Arrive(self.arrival(market, "ann"), metadata=bearer(LIMITED))
            watches[market] = self.stub.WatchEvents(
                pb.WatchEventsRequest(market=market), metadata=bearer(LIMITED), timeout=TIMEOUT)
            self.addCleanup(watches[market].cancel)
            next(watches[market])
        poll = self.stub.ReadEvents.future(pb.ReadEventsRequest(
            market="eu-rome", after_sequence=1, wait={"seconds": 50}), metadata=bearer(LIMITED))
        self.assertEqual(listed(self.stub, 0), [["eu-paris", "eu-rome"]])
        self.reload(token_lines("eu-paris"))
        self.assertEqual([watches["eu-rome"].code(), poll.code()], [Code.PERMISSION_DENIED] * 2)
        self.assertEqual(listed(self.stub, 0), [["eu-paris"]])
        self.stub.Arrive(self.arrival("eu-paris", "bea"), metadata=bearer(LIMITED))
        self.assertEqual(next(watches["eu-paris"]).last_sequence, 2)
        self.reload(token_lines("*"))
        eventually(lambda: outcome(self.channel, "GetStats", "eu-rome")[0] == Code.OK)

    def test_the_metrics_port_shows_no_other_market(self):
        self.serve(token_lines("rides"), ["rides", "secret"])
        for path, query in [("/metrics", {}), ("/", {}), ("/", {"market": "secret"})]:
            def page(token):
                return fetch(self.server.metrics, path, authorization=f"Bearer {token}", **query)[1]

            self.assertIn("secret", page(ADMIN))
            self.assertNotIn("secret", page(LIMITED))


class MarketTokensOverJsonTest(OverJson, MarketTokensTest):
    pass


class TokensFileTest(SecurityTest):
    def test_a_list_that_could_mislead_is_refused(self):
        for markets in ("eu-*-north", "**", "rides # and not food"):
            self.assert_no_start(["--tokens", self.write("tokens", token_lines(markets))], "line 2")
