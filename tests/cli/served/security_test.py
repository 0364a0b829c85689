"""Tokens, TLS, and the guard against listening unprotected."""

import os
import queue
import re
import signal
import socket
import subprocess

import grpc
import logs
import rpc
from program import TIMEOUT, ProgramTest, Server, needs_program, run, run_json
from rpc import pb

Code = grpc.StatusCode
ROLES = ["read", "write", "admin"]
TOKENS = {role: f"{number}-a-token-for-the-tests" for number, role in enumerate(ROLES)}
TOKEN_LINES = "# Who may call\n\n" + "".join(f"{role}\t{TOKENS[role]}\r\n" for role in ROLES)
MARKET = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}


def documented_roles():
    """Each RPC's role, by its comment in the .proto."""
    text = (rpc.PROTO_ROOT / "matcher/v1/matcher.proto").read_text()
    return {name: role for role, name in re.findall(r"Role:[\s/]*(\w+)\.\s*rpc (\w+)", text)}


def bearer(token):
    return [("authorization", f"Bearer {token}")]


def code_of(channel, path, authorization=None):
    """Sends one empty message, which on the wire suits every kind of RPC."""
    metadata = [] if authorization is None else [("authorization", authorization)]
    call = channel.stream_stream(path)(iter([b""]), metadata=metadata, timeout=TIMEOUT)
    try:
        list(call)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


class OpenCalls:
    """A call of each kind that lasts, all with one token. Each has had an answer."""

    def __init__(self, address, token, market="", credentials=None):
        self.channel = channel = rpc.channel(address, credentials)
        stub = rpc.pb_grpc.MatcherServiceStub(channel)
        self.market, self.name = market, token
        self.arrivals, self.updates, self.questions = queue.Queue(), queue.Queue(), queue.Queue()
        options = {"metadata": [("authorization", f"Bearer {token}")], "timeout": TIMEOUT}
        self.calls = [
            stub.ArriveStream(iter(self.arrivals.get, None), **options),
            stub.UpdateAgentStream(iter(self.updates.get, None), **options),
            stub.WatchEvents(pb.WatchEventsRequest(market=market), **options),
            channel.stream_stream("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo")(
                iter(self.questions.get, None), **options)]
        self.codes_after("first")

    def codes_after(self, suffix):
        """Uses each call once more. The watch hears of the arrival, or of another."""
        item = {"market": self.market, "agent": {"id": self.name + suffix, "side": pb.SIDE_BUYER}}
        steps = [lambda: self.arrivals.put(pb.ArriveStreamRequest(**item)),
                 lambda: self.updates.put(pb.UpdateAgentStreamRequest(**item)),
                 lambda: None, lambda: self.questions.put(b"\x3a\x00")]
        codes = []
        for step, call in zip(steps, self.calls):
            step()
            try:
                next(call)
                codes.append(Code.OK)
            except grpc.RpcError as error:
                codes.append(error.code())
        return codes

    def close(self):
        for call in self.calls:
            call.cancel()
        for requests in (self.arrivals, self.updates, self.questions):
            requests.put(None)


class SecurityTest(ProgramTest):
    def replay(self, server, *flags):
        return ["replay", self.write("log.csv", logs.SMALL), "--utility", "surplus:0",
                "--policy", "greedy", "--server", server.address, *flags]

    def assert_replays(self, server, *flags, **options):
        answer = run_json(*self.replay(server, *flags), **options)
        self.assertEqual(answer["results"][0]["matches"], 1)

    def assert_no_start(self, flags, *words):
        """The market is given twice, so that it never listens even if it accepts the flags."""
        config = self.write("market.json", MARKET)
        process = run("serve", "--in-memory", "--config", config, "--config", config, *flags,
                      status=2)
        for word in words:
            self.assertIn(str(word), process.stderr)
        return process.stderr

    def certificate(self, name, signer=None, days=2):
        """Gives the paths of a new certificate for 127.0.0.1 and of its key."""
        certificate, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        request = subprocess.run(
            ["openssl", "req", "-new", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-keyout", key, "-subj", f"/CN={name}", "-addext",
             "subjectAltName=IP:127.0.0.1" if signer else "basicConstraints=critical,CA:TRUE"],
            check=True, capture_output=True).stdout
        signing = ["-CA", signer[0], "-CAkey", signer[1]] if signer else ["-key", key]
        subprocess.run(
            ["openssl", "x509", "-req", "-copy_extensions", "copy", "-days", str(days),
             "-out", certificate, *signing], input=request, check=True, capture_output=True)
        return certificate, key


def identity(pair):
    return ["--tls-cert", pair[0], "--tls-key", pair[1]]


class TokenTest(SecurityTest):
    def server(self):
        return Server("--in-memory", "--tokens", self.write("tokens", TOKEN_LINES))

    def test_every_rpc_needs_its_documented_role(self):
        service = pb.DESCRIPTOR.services_by_name["MatcherService"]
        roles = documented_roles()
        self.assertCountEqual(roles, [method.name for method in service.methods])
        admin = TOKENS["admin"]
        wrong = [None, "", "Bearer", admin, f"Basic {admin}", f"Bearer {admin[:-1]}",
                 f"Bearer {admin}x", f"Bearer {admin.upper()}"]
        with self.server() as server, rpc.channel(server.address) as channel:
            for method in service.methods:
                path = f"/{service.full_name}/{method.name}"
                with self.subTest(method.name):
                    for authorization in wrong:
                        self.assertEqual(
                            code_of(channel, path, authorization), Code.UNAUTHENTICATED)
                    for rank, role in enumerate(ROLES):
                        # Once admitted, an empty request meets a server with no market.
                        expected = ([Code.PERMISSION_DENIED]
                                    if rank < ROLES.index(roles[method.name])
                                    else [Code.OK, Code.NOT_FOUND, Code.INVALID_ARGUMENT])
                        self.assertIn(code_of(channel, path, f"Bearer {TOKENS[role]}"), expected)

    def test_a_refused_write_changes_nothing(self):
        request = pb.CreateMarketRequest(config=MARKET)
        with self.server() as server:
            stub = rpc.connect(server.address)
            metadata = [("authorization", f"bearer {TOKENS['write']}")]
            self.assertRaises(grpc.RpcError, stub.CreateMarket, request, metadata=metadata)
            self.assertEqual(stub.ListMarkets(pb.ListMarketsRequest(), metadata=metadata),
                             pb.ListMarketsResponse())

    def test_health_is_open_and_reflection_needs_a_token(self):
        path = "/grpc.reflection.{}.ServerReflection/ServerReflectionInfo".format
        name = b"matcher.v1.MatcherService"
        list_services, file_of_symbol = b"\x3a\x00", b"\x22" + bytes([len(name)]) + name
        with self.server() as server, Server() as tokenless:
            self.assertEqual(rpc.health(server.address), "SERVING")
            self.assertEqual(code_of(rpc.channel(tokenless.address), path("v1alpha")), Code.OK)
            channel = rpc.channel(server.address)
            for version in ("v1", "v1alpha"):
                self.assertEqual(code_of(channel, path(version)), Code.UNAUTHENTICATED)
                services, files = channel.stream_stream(path(version))(
                    iter([list_services, file_of_symbol]), timeout=TIMEOUT,
                    metadata=[("authorization", f"Bearer {TOKENS['read']}")])
                self.assertIn(name, services)
                for part in (b"ArriveRequest", b"google/protobuf/duration.proto", b"nanos"):
                    self.assertIn(part, files)

    def test_grpcurl_finds_and_calls_health_with_and_without_tokens(self):
        grpcurl = needs_program("grpcurl")
        with self.server() as guarded, Server() as tokenless:
            for server, flags in [(guarded, ["-H", f"authorization: Bearer {TOKENS['read']}"]),
                                  (tokenless, [])]:
                def ask(*words, data=()):
                    return run("-plaintext", *flags, *data, server.address, *words,
                               program=grpcurl, env={}).stdout

                self.assertEqual(ask("list").split(),
                                 ["grpc.health.v1.Health", "matcher.v1.MatcherService"])
                self.assertIn("returns ( stream .grpc.health.v1.HealthCheckResponse )",
                              ask("describe", "grpc.health.v1.Health"))
                self.assertIn('"status": "SERVING"', ask("grpc.health.v1.Health/Check", data=[
                    "-d", '{"service": "matcher.v1.MatcherService"}']))
                self.assertEqual(ask("matcher.v1.MatcherService/ListMarkets").split(), ["{}"])

    def test_open_calls_end_when_their_token_is_revoked_or_demoted(self):
        kept, demoted, revoked = names = [f"{name}-token-of-the-test" for name in "abc"]
        tokens = self.write("tokens", "".join(f"write {name}\n" for name in names))
        with Server("--in-memory", "--tokens", tokens,
                    "--config", self.write("market.json", MARKET)) as server:
            calls = {name: OpenCalls(server.address, name) for name in names}
            for each in calls.values():
                self.addCleanup(each.close)
            tokens.write_text(f"write {kept}\nread {demoted}\n")
            server.process.send_signal(signal.SIGHUP)
            # They end though they are idle. A watch first gives what it was sent before.
            self.assertRaises(grpc.RpcError, list, calls[revoked].calls[2])
            self.assertEqual([call.code() for call in calls[revoked].calls],
                             [Code.UNAUTHENTICATED] * 4)
            self.assertEqual(calls[kept].codes_after("second"), [Code.OK] * 4)
            self.assertEqual(calls[demoted].codes_after("second"),
                             [Code.PERMISSION_DENIED] * 2 + [Code.OK] * 2)
            stats = rpc.connect(server.address).GetStats(
                pb.GetStatsRequest(), metadata=[("authorization", f"Bearer {kept}")])
            self.assertEqual(stats.buyers.arrived, 4)

    def test_a_bad_line_is_named_but_not_shown(self):
        secret = "hunter2-hunter2-hunter2"
        for line in [secret, f"{secret} admin", f"root {secret}", f"read {secret} *x",
                     "read hunter2", f"read {secret}é", f"write {secret}-first"]:
            with self.subTest(line):
                path = self.write("tokens", f"read {secret}-first\n{line}\n")
                complaint = self.assert_no_start(["--tokens", path], path, "line 2")
                self.assertNotIn("hunter2", complaint)

    def test_no_tokens_never_means_no_checks(self):
        self.assert_no_start(["--tokens", self.write("tokens", "# none\n")], "no token")
        self.assert_no_start(["--tokens", self.folder / "absent"], "absent")
        self.assert_no_start(["--tokens", ""], "--tokens")

    def test_the_client_takes_a_token_from_a_file_or_the_environment(self):
        with self.server() as server:
            self.assert_refused(self.replay(server), "no token", status=1)
            self.assert_replays(server, env={**os.environ, "MATCHER_TOKEN": TOKENS["admin"]})
            self.assert_replays(server, "--token-file", self.write("token", TOKENS["admin"] + "\n"),
                                env={**os.environ, "MATCHER_TOKEN": TOKENS["read"]})
            self.assert_refused(
                self.replay(server, "--token-file", self.folder / "tokens"), "one token")

    def test_the_client_reaches_loopback_without_a_proxy(self):
        with Server() as server, socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            self.assert_replays(
                server, env={"http_proxy": f"http://127.0.0.1:{closed.getsockname()[1]}"})


class TlsTest(SecurityTest):
    def setUp(self):
        super().setUp()
        self.authority = self.certificate("authority")
        self.own = self.certificate("server", self.authority)
        self.trust = ["--tls-ca", self.authority[0]]

    def test_tls_with_tokens(self):
        token = ["--token-file", self.write("token", TOKENS["admin"])]
        with Server("--in-memory", *identity(self.own),
                    "--tokens", self.write("tokens", TOKEN_LINES)) as server:
            self.assert_replays(server, *self.trust, *token)
            credentials = grpc.ssl_channel_credentials(self.authority[0].read_bytes())
            self.assertEqual(rpc.health(server.address, credentials), "SERVING")
            for flags in (token, self.trust, ["--tls", *token],
                          ["--tls-ca", self.certificate("other")[0], *token]):
                self.assert_refused(self.replay(server, *flags), server.address, status=1)

    def test_mutual_tls(self):
        client = self.certificate("client", self.authority)
        stranger = self.certificate("stranger", self.certificate("other"))
        with Server("--in-memory", *identity(self.own),
                    "--tls-client-ca", self.authority[0]) as server:
            self.assert_replays(server, *self.trust, *identity(client))
            for flags in ([], identity(stranger)):
                self.assert_refused(
                    self.replay(server, *self.trust, *flags), server.address, status=1)

    def test_open_connections_are_refused_once_their_authority_is_removed(self):
        other = self.certificate("other")
        trusted = self.write("trusted", self.authority[0].read_text() + other[0].read_text())
        with Server("--in-memory", *identity(self.own), "--tls-client-ca", trusted,
                    "--config", self.write("market.json", MARKET)) as server:
            def calls_of(name, signer):
                certificate, key = self.certificate(name, signer)
                calls = OpenCalls(server.address, name, credentials=grpc.ssl_channel_credentials(
                    self.authority[0].read_bytes(), key.read_bytes(), certificate.read_bytes()))
                self.addCleanup(calls.close)
                return calls

            kept, removed = calls_of("kept", self.authority), calls_of("removed", other)
            trusted.write_text(self.authority[0].read_text())
            server.process.send_signal(signal.SIGHUP)
            self.assertRaises(grpc.RpcError, list, removed.calls[2])
            self.assertEqual([call.code() for call in removed.calls], [Code.UNAUTHENTICATED] * 4)
            self.assertEqual(kept.codes_after("second"), [Code.OK] * 4)
            self.assertEqual([code_of(calls.channel, "/matcher.v1.MatcherService/GetStats")
                              for calls in (kept, removed)], [Code.OK, Code.UNAUTHENTICATED])

    def test_bad_files_are_named(self):
        certificate, key = self.own
        text = self.write("text", "not PEM")
        cut = self.write("cut", certificate.read_text() + certificate.read_text()[:200])
        for flags, *words in [
            (identity((text, key)), text, "no certificate"),
            (identity((cut, key)), cut, "damaged"),
            (identity((certificate, text)), text, "no private key"),
            (identity((certificate, self.authority[1])), self.authority[1], "not the key"),
            (identity((self.folder / "absent", key)), "absent"),
            (identity(self.certificate("old", self.authority, days=-1)), "old.pem", "expired"),
            ([*identity(self.own), "--tls-client-ca", key], key, "no certificate"),
            (["--tls-cert", certificate], "--tls-key"),
            (["--tls-client-ca", certificate], "--tls-cert"),
        ]:
            with self.subTest(words):
                self.assert_no_start(flags, *words)

    def test_beyond_loopback_needs_encryption_and_authentication(self):
        tokens = ["--tokens", self.write("tokens", TOKEN_LINES)]
        everywhere = ["--listen", "0.0.0.0:0"]
        self.assert_no_start(everywhere, "--insecure", "encryption", "authentication")
        self.assert_no_start([*everywhere, *tokens], "--insecure", "encryption")
        self.assert_no_start([*everywhere, *identity(self.own)], "--insecure", "authentication")
        self.assert_no_start([*everywhere, "--insecure-metrics"], "encryption")
        self.assert_no_start(["--metrics", "0.0.0.0:0"], "--insecure-metrics")
        self.assert_no_start([*everywhere, "--insecure"], "two configs")
