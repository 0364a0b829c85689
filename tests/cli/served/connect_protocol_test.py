"""The HTTP port against the Connect protocol's specification, byte by byte."""

import gzip
import http.server
import json
import re
import signal
import socket
import subprocess
import threading
import time

import connect
from connect import END_OF_STREAM, HTTP_STATUS, METHODS, SERVICE, STREAMS, envelope, envelopes
from program import TIMEOUT, ProgramTest, Server
from rpc import pb
from security_test import MARKET, TOKEN_LINES, TOKENS

JSON, STREAM_JSON = "application/json", "application/connect+json"


def buyer(name, **fields):
    return {"agent": {"id": name, "side": "SIDE_BUYER", **fields}}


def encode(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


class HttpTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.serve()

    def serve(self, *flags):
        self.server = self.enterContext(Server(
            "--in-memory", "--http", "127.0.0.1:0", "--config", self.write("market.json", MARKET),
            *flags))

    def send(self, verb, path, body=None, **headers):
        link = connect.connection(self.server.http)
        self.addCleanup(link.close)
        return connect.send(link, verb, path, body, {
            name.replace("_", "-"): value for name, value in headers.items() if value is not None})

    def post(self, method, message=b"{}", content_type=JSON, **headers):
        return self.send(
            "POST", SERVICE + method, encode(message), content_type=content_type, **headers)

    def answer(self, *arguments, **headers):
        response = self.post(*arguments, **headers)
        self.assertEqual((response.status, response.getheader("Content-Type")), (200, JSON))
        return json.load(response)

    def stream(self, method, *messages, body=None, **headers):
        """Gives the answers, and the error that ends them, if any."""
        if body is None:
            body = b"".join(envelope(encode(message)) for message in messages)
        response = self.post(method, body, STREAM_JSON, **headers)
        self.assertEqual((response.status, response.getheader("Content-Type")), (200, STREAM_JSON))
        *answers, (flags, end) = envelopes(response)
        self.assertEqual([flags, *(flags for flags, _ in answers)],
                         [END_OF_STREAM] + [0] * len(answers))
        self.assertNotEqual(json.loads(end).get("error", "absent"), None)
        return [json.loads(answer) for _, answer in answers], json.loads(end).get("error")

    def assert_error(self, response, code, *words):
        body = response.read()
        self.assertEqual((response.status, response.getheader("Content-Type")),
                         (HTTP_STATUS[code], JSON), body)
        error = json.loads(body.decode("utf-8"))
        self.assertEqual(error["code"], code)
        for word in words:
            self.assertIn(word, error["message"])

    def assert_nobody_arrived(self):
        self.assertNotIn("lastSequence", self.answer("GetStats"))


class UnaryTest(HttpTest):
    def test_json_is_the_canonical_mapping(self):
        self.assertEqual(self.answer("Arrive", {"request_id": "r", "agent": {
            "id": "zoë", "side": 2, "value": "2.5", "ttl": "1000.5s", "metadata": "/+8=",
            "ready_time": "2020-01-01T01:00:00+01:00", "location": None}}), {"token": "1"})
        for token in (1, "1"):
            visit = self.answer("GetAgent", {"agentId": "zoë", "token": token})["visit"]
            self.assertLessEqual(
                {"id": "zoë", "side": "SIDE_SELLER", "value": 2.5, "metadata": "/+8=",
                 "readyTime": "2020-01-01T00:00:00Z"}.items(), visit["agent"].items())
        self.answer("UpdateAgent", {"agent": {"id": "zoë"}, "updateMask": "readyTime"})
        self.assertNotIn("readyTime", self.answer("GetAgent", {"agentId": "zoë"})["visit"]["agent"])
        self.assert_error(self.post("ReadEvents", {"afterSequence": str(2**63 + 1)}),
                          "out_of_range", str(2**63 + 1))

    def test_binary_is_answered_in_binary_and_its_errors_in_json(self):
        request = pb.ArriveRequest(**buyer("ann")).SerializeToString()
        response = self.post("Arrive", request, "application/proto")
        self.assertEqual((response.getheader("Content-Type"), response.read()),
                         ("application/proto", pb.ArriveResponse(token=1).SerializeToString()))
        self.assert_error(self.post("Arrive", request, "application/proto"), "already_exists")
        self.assert_error(self.post("Arrive", b"\xff", "application/proto"), "invalid_argument")
        self.assertEqual(self.post("GetStats", b"", "application/proto").status, 200)

    def test_each_error_has_its_code_and_status(self):
        self.answer("UpdateMarket", {"config": MARKET | {"maxWaiting": 2}})
        self.answer("Arrive", buyer("ann"))
        self.assert_error(self.post("Arrive", buyer("ann")), "already_exists")
        self.answer("Arrive", buyer("bea"))
        for method, request, code, *words in [
                ("Arrive", {}, "invalid_argument", "agent is missing"),
                ("Arrive", buyer("cy"), "resource_exhausted", "max_waiting"),
                ("GetStats", {"market": 'no "such"\n\\é'}, "not_found", "such"),
                ("GetTrial", {}, "failed_precondition"),
                ("UpdateMarket", {"config": MARKET, "etag": "stale"}, "aborted", "etag"),
                ("ReadEvents", {"afterSequence": 99}, "out_of_range", "after_sequence")]:
            self.assert_error(self.post(method, request), code, *words)
        self.serve("--tokens", self.write("tokens", TOKEN_LINES))
        self.assert_error(self.post("GetStats"), "unauthenticated")
        self.assert_error(self.post("Arrive", authorization=f"Bearer {TOKENS['read']}"),
                          "permission_denied")

    def test_a_path_that_is_no_call_reads_as_unimplemented(self):
        for path in ("/", SERVICE, SERVICE + "arrive", SERVICE + "Arrive/", "/a.Service/Arrive"):
            response = self.send("POST", path, encode(buyer("ann")), content_type=JSON)
            self.assertIn(response.status, (404, 501), path)
            self.assertEqual(json.load(response)["code"], "unimplemented")
        for verb in ("GET", "PUT", "DELETE"):
            response = self.send(verb, SERVICE + "Arrive", encode(buyer("ann")), content_type=JSON)
            self.assertEqual((response.status, response.getheader("Allow")), (405, "POST"))
        self.assert_nobody_arrived()

    def test_content_types(self):
        for right in ("application/json; charset=utf-8", "Application/JSON"):
            self.assertEqual(self.post("GetStats", content_type=right).status, 200)
        for name in METHODS:
            other_kind = JSON if name in STREAMS else STREAM_JSON
            for wrong in (None, "application/xml", "application/jsonp", "application/grpc",
                          "application/connect+xml", other_kind):
                self.assertEqual(self.post(name, content_type=wrong).status, 415, (name, wrong))

    def test_only_version_1_is_spoken(self):
        self.answer("GetStats", connect_protocol_version="1")
        self.assert_error(self.post("GetStats", connect_protocol_version="2"), "invalid_argument")

    def test_a_misspelt_field_is_refused_by_name(self):
        for name in METHODS:
            with self.subTest(name):
                if name not in STREAMS:
                    self.assert_error(self.post(name, {"markte": 1}), "invalid_argument", "markte")
                    continue
                answers, error = self.stream(name, {"markte": "m"})
                self.assertIn("markte", (error or answers[0]["status"])["message"])
        for request, *words in [
                (buyer("ann", valeu=1), "valeu"), (buyer("ann", valeu=None), "valeu"),
                (buyer("ann", location={"lat": 1}), "lat"),
                (buyer("ann", scores=[{"agent": "x"}]), "agent"),
                (buyer("ann", ranges={"age": {"least": 1}}), "least"),
                (buyer("ann", side="BUYR"), "BUYR"), (buyer("ann", value="dear"), "value"),
                (buyer("ann", ttl=300), "ttl"), (buyer("ann", ttl="5m"), "ttl")]:
            with self.subTest(request):
                self.assert_error(self.post("Arrive", request), "invalid_argument", *words)
        self.assert_nobody_arrived()

    def test_a_null_or_a_nested_list_never_becomes_other_data(self):
        for field, value in [("attributes", {"age": None}), ("features", [1, None, 3]),
                             ("features", [[1], [2]]), ("accepts", [None]), ("scores", [None]),
                             ("ranges", {"age": None})]:
            with self.subTest(field, value=value):
                self.assert_error(self.post("Arrive", buyer(str(value), **{field: value})),
                                  "invalid_argument", field)
        for method in ("CreateMarket", "UpdateMarket"):
            response = self.post(method, {"config": MARKET | {"offer": None}})
            self.assert_error(response, "invalid_argument", "offer")
        self.assert_nobody_arrived()

    def test_what_is_not_one_json_object_is_refused(self):
        whole = encode(buyer("ann"))
        for body in [whole[:-1], whole + whole, whole + b"x", b"[" + whole + b"]", b"7", b"\xff",
                     whole.replace(b"ann", b"\xc3"), whole.replace(b"ann", b"\\ud800"),
                     b'{"\xff": 1}', b'{"agent":' * 10_000, b"[" * 100_000]:
            with self.subTest(body[:60]):
                self.assert_error(self.post("Arrive", body), "invalid_argument")
        self.assert_nobody_arrived()

    def test_one_connection_outlasts_errors_and_takes_chunks(self):
        link = connect.connection(self.server.http)
        self.addCleanup(link.close)
        ports = set()
        for body, status in [(b"{", 400), (encode(buyer("ann")), 200), (encode(buyer("ann")), 409),
                             (iter([b'{"agent": {"id": "b', b'ea", "side": 1}}']), 200)]:
            response = connect.send(link, "POST", SERVICE + "Arrive", body, {"Content-Type": JSON})
            self.assertEqual(response.status, status, response.read())
            ports.add(link.sock.getsockname())
        self.assertEqual(len(ports), 1)

    def test_a_timeout_ends_a_call(self):
        for _ in range(2):
            response = self.post("ReadEvents", {"wait": "20s"}, connect_timeout_ms="50")
            self.assert_error(response, "deadline_exceeded")
        self.assertEqual(self.stream("WatchEvents", {}, connect_timeout_ms="50")[1]["code"],
                         "deadline_exceeded")
        self.answer("ReadEvents", {"wait": "0.05s"}, connect_timeout_ms="9999999999")
        for bad in ("-1", "1.5", "5s", "12345678901"):
            self.assert_error(self.post("Arrive", buyer("ann"), connect_timeout_ms=bad),
                              "invalid_argument")
        self.assert_nobody_arrived()

    def test_gzip(self):
        packed = gzip.compress(encode(buyer("ann", metadata="A" * 4000)))
        for body in (packed[:-9], b"{}"):
            self.assert_error(self.post("Arrive", body, content_encoding="gzip"),
                              "invalid_argument")
        self.assert_error(self.post("Arrive", packed, content_encoding="br"),
                          "unimplemented", "gzip")
        self.assert_error(self.post("Arrive", gzip.compress(b" " * (40 << 20)),
                                    content_encoding="gzip"), "resource_exhausted")
        self.assertEqual(
            self.answer("Arrive", packed, content_encoding="gzip", accept_encoding="identity"),
            {"token": "1"})
        self.assertEqual(
            self.post("GetStats", b"", "application/proto", content_encoding="gzip").status, 200)
        for accepted, allowed in [("gzip", (None, "gzip")), ("br", (None,))]:
            response = self.post("ListAgents", accept_encoding=accepted)
            self.assertIn(response.getheader("Content-Encoding"), allowed)


class StreamTest(HttpTest):
    def test_a_watch_sends_each_page_as_it_comes_and_its_error_last(self):
        self.answer("Arrive", buyer("ann"))
        pages = envelopes(self.post("WatchEvents", envelope(b"{}"), STREAM_JSON))
        for sequence, name in [("1", "bea"), ("2", "cy"), ("3", "di")]:
            flags, page = next(pages)
            self.assertEqual((flags, json.loads(page)["lastSequence"]), (0, sequence))
            self.answer("Arrive", buyer(name))
        self.answer("DeleteMarket")
        flags, end = list(pages)[-1]
        self.assertEqual((flags, json.loads(end)["error"]["code"]), (END_OF_STREAM, "not_found"))

    def test_a_stream_that_is_refused_has_status_200(self):
        self.assertEqual(self.stream("WatchEvents", {"stopAtEnd": True})[1], None)
        self.assertEqual(self.stream("WatchEvents", {"market": "none"})[1]["code"], "not_found")
        self.serve("--tokens", self.write("tokens", TOKEN_LINES))
        for name in STREAMS:
            answers, error = self.stream(name, {})
            self.assertEqual((answers, error["code"]), ([], "unauthenticated"))

    def test_bad_envelopes(self):
        good = envelope(b'{"stopAtEnd": true}')
        for body in [b"", good[:3], good[:-1], good + good, b"\x01" + good[1:], b"\x02" + good[1:],
                     b"\x00\xff\xff\xff\xff{}", good[5:]]:
            with self.subTest(body):
                answers, error = self.stream("WatchEvents", body=body)
                self.assertEqual(answers, [])
                self.assertIn(error["code"], (
                    "invalid_argument", "unimplemented", "internal", "resource_exhausted"))

    def test_arrivals_and_updates_are_answered_in_order_after_the_whole_request(self):
        count = 6000  # More than the server answers ahead.
        items = [buyer(str(number)) | {"requestId": str(number)} for number in range(count)]
        answers, error = self.stream("ArriveStream", *items, buyer("0"), buyer("last"))
        self.assertEqual(error, None)
        self.assertEqual([(each["requestId"], each["token"]) for each in answers[:count]],
                         [(str(number), str(number + 1)) for number in range(count)])
        self.assertEqual([each["status"].get("code") for each in answers[count:]], [6, None])
        answers, error = self.stream("UpdateAgentStream", buyer("none"), buyer("7", value=1))
        self.assertEqual((answers[0]["status"]["code"], answers[1]["token"], error), (5, "8", None))
        self.assertEqual(self.stream("ArriveStream"), ([], None))

    def test_a_stream_that_is_cut_short_does_not_end_well(self):
        body = envelope(encode(buyer("ann"))) + envelope(encode(buyer("bea")))[:-1]
        self.assertEqual(self.stream("ArriveStream", body=body)[1]["code"], "invalid_argument")
        self.assert_error(self.post("GetAgent", {"agentId": "bea"}), "not_found")

    def test_each_message_may_be_compressed(self):
        body = envelope(gzip.compress(encode(buyer("ann"))), 1) + envelope(encode(buyer("bea")))
        self.assertEqual(self.stream("ArriveStream", body=body, connect_content_encoding="br")[1]
                         ["code"], "unimplemented")
        answers, error = self.stream("ArriveStream", body=body, connect_content_encoding="gzip",
                                     connect_accept_encoding="identity")
        self.assertEqual(([each["token"] for each in answers], error), (["1", "2"], None))


class ProbeTest(HttpTest):
    def test_probes_need_no_token_and_name_no_market(self):
        self.serve("--tokens", self.write("tokens", TOKEN_LINES))
        for path in ("/healthz", "/readyz", "/readyz?verbose"):
            response = self.send("GET", path, host="10.1.2.3:8080")
            self.assertEqual(response.status, 200)
            self.assertNotIn(b"default", response.read())
        self.assertEqual(self.send("HEAD", "/readyz").status, 200)
        self.assertNotEqual(self.send("GET", "/metrics").status, 200)

    def test_sigterm_ends_a_watch_and_a_long_poll_with_unavailable(self):
        self.serve("--drain", "1h")
        self.answer("Arrive", buyer("ann"))
        poll = connect.connection(self.server.http)
        self.addCleanup(poll.close)
        poll.request("POST", SERVICE + "ReadEvents", encode({"afterSequence": 1, "wait": "20s"}),
                     {"Content-Type": JSON})
        pages = envelopes(self.post("WatchEvents", envelope(b"{}"), STREAM_JSON))
        next(pages)
        time.sleep(0.2)  # Nothing shows that the poll has been read.
        self.server.process.send_signal(signal.SIGTERM)
        self.assertEqual(json.loads(list(pages)[-1][1])["error"]["code"], "unavailable")
        self.assert_error(poll.getresponse(), "unavailable")
        self.assertEqual(self.server.process.wait(TIMEOUT), 0)

    def test_a_port_in_use_is_status_1(self):
        self.assert_refused(["serve", "--in-memory", "--listen", "127.0.0.1:0",
                             "--http", self.server.http], self.server.http, status=1)

    def test_it_listens_on_ipv6(self):
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            self.skipTest("this machine has no IPv6 loopback")
        self.server = self.enterContext(Server("--in-memory", "--http", "[::1]:0"))
        self.assertEqual(self.answer("ListMarkets"), {})


class WebPageTest(HttpTest):
    """Without tokens, being on this machine is all that admits a caller."""

    def test_what_a_page_may_send_without_asking_is_refused(self):
        for simple in (None, "text/plain", "application/x-www-form-urlencoded",
                       "multipart/form-data", "text/plain; application/json",
                       "application/json, text/plain", "application/json;,text/plain"):
            # A browser takes the last of several types. One that does so also sends an Origin.
            origin = "http://example.test" if "," in (simple or "") else None
            self.assertIn(self.post("Arrive", buyer("ann"), simple, origin=origin).status,
                          (403, 415), simple)
        query = "?encoding=json&connect=v1&message=%7B%7D"
        self.assertEqual(self.send("GET", SERVICE + "DeleteMarket" + query).status, 405)
        self.assert_nobody_arrived()

    def test_any_origin_is_refused_and_no_preflight_is_granted(self):
        for origin in ("http://example.test", "null", "http://localhost:3000", self.server.url):
            self.assert_error(self.post("Arrive", buyer("ann"), origin=origin),
                              "permission_denied", "Origin")
            preflight = self.send(
                "OPTIONS", SERVICE + "Arrive", origin=origin, access_control_request_method="POST",
                access_control_request_headers="content-type")
            self.assertNotRegex(str(preflight.headers), "(?i)access-control")
        self.assert_nobody_arrived()

    def test_a_name_that_was_pointed_at_loopback_is_refused(self):
        port = self.server.http.rpartition(":")[2]
        for name in ("example.test", "localhost.example.test", "127.0.0.1.example.test"):
            response = self.post("Arrive", buyer("ann"), host=f"{name}:{port}")
            self.assertEqual(response.status, 403)
            self.assertIn(b"Host", response.read())
        for name in ("localhost", "127.0.0.1", "[::1]"):
            self.answer("GetStats", host=f"{name}:{port}")
        self.assert_nobody_arrived()

    def test_with_a_token_any_host_will_do(self):
        self.serve("--tokens", self.write("tokens", TOKEN_LINES))
        self.answer("GetStats", host="matcher.example.test",
                    authorization=f"Bearer {TOKENS['read']}")
        self.assert_error(self.post("GetStats", cookie=f"authorization=Bearer {TOKENS['read']}"),
                          "unauthenticated")

    def test_a_page_in_chromium_changes_nothing(self):
        page = """<body><script>(async () => {
            const body = %s, outcomes = [];
            for (const options of [
                {mode: "no-cors"}, {mode: "no-cors", body: new Blob([body])},
                {mode: "no-cors", headers: {"Content-Type": "application/json"}},
                {mode: "no-cors", headers: {"Content-Type": "application/json;,text/plain"}},
                {mode: "no-cors", referrerPolicy: "no-referrer"},
                {headers: {"Content-Type": "application/json"}}]) {
              outcomes.push(await fetch("%s", {method: "POST", body, ...options}).then(
                  (response) => response.type, () => "blocked"));
            }
            document.body.textContent = outcomes.join();
            })()</script>""" % (json.dumps(json.dumps(buyer("ann"))),
                                self.server.url + SERVICE + "Arrive")
        self.write("index.html", page)
        folder = self.folder

        class Files(http.server.SimpleHTTPRequestHandler):
            def __init__(self, *arguments):
                super().__init__(*arguments, directory=folder)

        site = self.enterContext(http.server.ThreadingHTTPServer(("127.0.0.1", 0), Files))
        threading.Thread(target=site.serve_forever).start()
        self.addCleanup(site.shutdown)
        shown = subprocess.run(
            ["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server",
             "--disable-background-networking", "--virtual-time-budget=20000",
             "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
             f"--user-data-dir={self.folder}/profile", "--dump-dom",
             f"http://127.0.0.1:{site.server_port}/"],
            env={"HOME": str(self.folder), "PATH": "/usr/bin:/bin"},
            capture_output=True, text=True, timeout=TIMEOUT, check=True).stdout
        # An opaque response shows that the request did reach the server.
        self.assertEqual(re.search("<body>(.*)</body>", shown, re.DOTALL)[1],
                         "opaque," * 5 + "blocked")
        self.assert_nobody_arrived()
