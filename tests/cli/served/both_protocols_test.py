"""Roles, TLS, reloads, limits, metrics and request ids are the same over HTTP as over gRPC."""

import itertools
import random
import signal
import ssl

import connect
import grpc
import limits_test
import metrics_test
import rpc
import security_test
from connect import OverJson, OverProto
from metrics_test import Metered, arrival, code_of
from program import ProgramTest, Server, eventually
from rpc import pb
from security_test import MARKET, TOKEN_LINES, TOKENS, SecurityTest, bearer, identity

Code = grpc.StatusCode
HTTP = ["--http", "127.0.0.1:0"]


def again(protocol, original, *names):
    """A test class with these tests of the original, or else all, over that protocol."""
    left_out = {name: None for name in dir(original)
                if names and name.startswith("test_") and name.removeprefix("test_") not in names}
    assert all(hasattr(original, f"test_{name}") for name in names)
    return type(original.__name__ + protocol.__name__, (protocol, original),
                {"__module__": __name__, **left_out})


ROLES = ("every_rpc_needs_its_documented_role", "a_refused_write_changes_nothing")
COUNTS = ("a_story_with_known_counts", "names_stay_text_and_go_with_their_market")
JsonRoles = again(OverJson, security_test.TokenTest, *ROLES)
ProtoRoles = again(OverProto, security_test.TokenTest, *ROLES)
JsonCounts = again(OverJson, metrics_test.MetricsTest, *COUNTS)
ProtoCounts = again(OverProto, metrics_test.MetricsTest, *COUNTS)
ProtoLimits = again(OverProto, limits_test.LimitsTest)
JsonLimits = again(OverJson, limits_test.LimitsTest, "ids_and_names", "classes", "scores",
                   "metadata_features_and_excludes", "numbers_that_are_not_finite")
ProtoBusyMarket = again(OverProto, metrics_test.LimitsTest,
                        "a_busy_market_refuses_while_another_and_the_metrics_answer")


class SharedTest(ProgramTest):
    def stubs(self, server):
        return [rpc.connect(server.address), connect.stub(server.http, "proto"),
                connect.stub(server.http, "json")]

    def test_an_id_first_used_over_one_protocol_repeats_over_the_others(self):
        def request(name, value, kind=pb.ArriveRequest):
            return arrival(name, "buyer", value, 1, kind, features=[0.1, 1e-7], metadata=b"\xff",
                           attributes={key: 1 / 3 for key in "abcdefgh"}, ttl={"nanos": 1})

        with Metered("--in-memory", *HTTP) as server:
            server.create()
            stubs = self.stubs(server)
            for number, (first, second) in enumerate(itertools.permutations(stubs, 2)):
                name = str(number)
                answer = first.Arrive(request(name, 0.1))
                self.assertEqual(second.Arrive(request(name, 0.1)), answer)
                item, = second.ArriveStream(iter([request(name, 0.1, pb.ArriveStreamRequest)]))
                self.assertEqual(item.token, answer.token)
                self.assertEqual(code_of(second.Arrive, request(name, 0.2)), Code.INVALID_ARGUMENT)
                create = pb.CreateMarketRequest(request_id=name, config=MARKET | {"name": name})
                self.assertEqual(first.CreateMarket(create), second.CreateMarket(create))
            self.assertEqual(server.stub.GetStats(pb.GetStatsRequest()).buyers.arrived, 6)

    def test_random_agents_read_the_same_from_json_as_from_protobuf(self):
        draw = random.Random(1)

        def text():
            return "".join(draw.choices('a"\\/\0\n<é\u2028😀', k=draw.randint(1, 9)))

        def number():
            return draw.choice([0, -0.0, 1, 2**53, draw.gauss(0, 1) * 10**draw.randint(-30, 30)])

        def span(seconds):
            return {"seconds": draw.randrange(seconds), "nanos": draw.choice([0, 1, 10**9 - 1])}

        with Metered("--in-memory", *HTTP) as server:
            server.create()
            over_grpc, _, over_json = self.stubs(server)
            for name in map(str, range(200)):
                fields = {
                    "features": [number() % 1e9 for _ in range(9)], "tags": [text()],
                    "metadata": draw.randbytes(draw.randrange(9)), "ttl": span(10**6),
                    "attributes": {text(): number()}, "ready_time": span(2**31),
                    "ranges": {text(): draw.choice([pb.Range(min=number()), pb.Range(max=0)])},
                    "location": draw.choice([{}, {"latitude": draw.uniform(-90, 90)}])}
                request = arrival(name + text(), "buyer", number(), 1,
                                  **dict(draw.sample(list(fields.items()), draw.randrange(9))))
                # An id can be repeated only by the same request.
                self.assertEqual(over_json.Arrive(request), over_grpc.Arrive(request), request)
            everyone = pb.ListAgentsRequest(page_size=1000)
            self.assertEqual(over_json.ListAgents(everyone), over_grpc.ListAgents(everyone))

    def test_watchers_share_one_limit_and_a_closed_connection_frees_its_place(self):
        with Metered("--in-memory", *HTTP, "--max-watchers", 1) as server:
            server.create()
            server.stub.Arrive(arrival("ann", "buyer", 1, 0))
            stubs = self.stubs(server)
            for stub in stubs:
                def admitted():
                    watch = stub.WatchEvents(pb.WatchEventsRequest())
                    return code_of(next, watch) == Code.OK and watch

                watch = eventually(admitted)
                for other in stubs:
                    self.assertEqual(code_of(next, other.WatchEvents(pb.WatchEventsRequest())),
                                     Code.RESOURCE_EXHAUSTED)
                watch.cancel()


class GuardedTest(SecurityTest):
    def setUp(self):
        super().setUp()
        self.authority = self.certificate("authority")
        self.own = self.certificate("server", self.authority)

    def serve(self, *flags):
        self.server = self.enterContext(Server(
            "--in-memory", *HTTP, "--config", self.write("market.json", MARKET), *flags))

    def stub(self, authority=None, client=None):
        tls = ssl.create_default_context(cafile=(authority or self.authority)[0])
        if client:
            tls.load_cert_chain(*client)
        return connect.stub(self.server.http, tls=tls)

    def outcome(self, stub, token=None):
        """None if there was no answer at all."""
        try:
            return code_of(lambda: stub.GetStats(
                pb.GetStatsRequest(), metadata=bearer(token) if token else ()))
        except OSError:
            return None

    def open_watch(self, stub, name, **options):
        stub.Arrive(pb.ArriveRequest(agent={"id": name, "side": pb.SIDE_BUYER}), **options)
        watch = stub.WatchEvents(pb.WatchEventsRequest(), **options)
        self.addCleanup(watch.cancel)
        next(watch)
        return watch

    def test_tls_with_tokens(self):
        self.serve(*identity(self.own), "--tokens", self.write("tokens", TOKEN_LINES))
        self.assertEqual(self.server.url, f"https://{self.server.http}")
        self.assertEqual(self.outcome(self.stub(), TOKENS["read"]), Code.OK)
        self.assertEqual(self.outcome(self.stub()), Code.UNAUTHENTICATED)
        plain = connect.send(connect.connection(self.server.http), "GET", "/healthz")
        self.assertEqual(plain.status, 400)
        self.assertRegex(plain.read(), b"TLS|HTTPS|https")

    def test_mutual_tls(self):
        self.serve(*identity(self.own), "--tls-client-ca", self.authority[0])
        client = self.certificate("client", self.authority)
        self.assertEqual(self.outcome(self.stub(client=client)), Code.OK)
        for wrong in (None, self.certificate("stranger", self.certificate("other")),
                      self.certificate("expired", self.authority, days=-1)):
            self.assertIn(self.outcome(self.stub(client=wrong)), (None, Code.UNAUTHENTICATED))

    def test_a_reload_replaces_the_certificate_and_keeps_open_connections(self):
        self.serve(*identity(self.own))
        old = self.stub()
        self.assertEqual(self.outcome(old), Code.OK)
        other = self.certificate("other")
        self.certificate("server", other)
        self.server.process.send_signal(signal.SIGHUP)
        eventually(lambda: self.outcome(self.stub(other)) == Code.OK)
        self.assertEqual([self.outcome(old), self.outcome(self.stub())], [Code.OK, None])

    def test_open_connections_are_refused_once_their_authority_is_removed(self):
        other = self.certificate("other")
        trusted = self.write("trusted", self.authority[0].read_text() + other[0].read_text())
        self.serve(*identity(self.own), "--tls-client-ca", trusted)
        kept = self.stub(client=self.certificate("kept", self.authority))
        removed = self.stub(client=self.certificate("removed", other))
        watch = self.open_watch(removed, "ann")
        self.assertEqual([self.outcome(kept), self.outcome(removed)], [Code.OK] * 2)
        trusted.write_text(self.authority[0].read_text())
        self.server.process.send_signal(signal.SIGHUP)
        self.assertEqual(watch.code(), Code.UNAUTHENTICATED)
        self.assertEqual([self.outcome(kept), self.outcome(removed)],
                         [Code.OK, Code.UNAUTHENTICATED])

    def test_a_watch_ends_when_its_token_is_revoked(self):
        tokens = self.write("tokens", TOKEN_LINES)
        self.serve("--tokens", tokens)
        stub = connect.stub(self.server.http)
        revoked, kept = (self.open_watch(stub, role, metadata=bearer(TOKENS[role]))
                         for role in ("write", "admin"))
        tokens.write_text(f"admin {TOKENS['admin']}\n")
        self.server.process.send_signal(signal.SIGHUP)
        self.assertEqual(revoked.code(), Code.UNAUTHENTICATED)
        self.assertEqual(self.outcome(stub, TOKENS["write"]), Code.UNAUTHENTICATED)
        self.open_watch(stub, "later", metadata=bearer(TOKENS["admin"]))
        self.assertEqual(next(kept).last_sequence, 3)

    def test_beyond_loopback_needs_encryption_and_authentication(self):
        tokens = ["--tokens", self.write("tokens", TOKEN_LINES)]
        for everywhere in (["--http", "0.0.0.0:0"], ["--http", "[::]:0"]):
            self.assert_no_start(everywhere, "--insecure", "encryption", "authentication")
            self.assert_no_start([*everywhere, *tokens], "--insecure", "encryption")
            self.assert_no_start([*everywhere, *identity(self.own)], "--insecure", "authentication")
            self.assert_no_start([*everywhere, "--insecure-metrics"], "encryption")
            for enough in (["--insecure"], [*tokens, *identity(self.own)]):
                self.assert_no_start([*everywhere, *enough], "two configs")
        self.assert_no_start(["--http", "8080"], "HOST:PORT")
