"""The HTTP ports under bad, slow and oversized input."""

import concurrent.futures
import gzip
import http.client
import json
import os
import random
import re
import resource
import select
import socket
import struct
import time
import unittest

from program import TIMEOUT, ProgramTest, Server, run
from server_memory import MB, MemoryChecks, is_sanitized

FULL = os.environ.get("MATCHER_FULL") == "1"
BUDGET = 512 << 20
MARKET = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}
SERVICE = "/matcher.v1.MatcherService/"
JSON, STREAM = "application/json", "application/connect+json"
LAST = b"GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n"


def head(method, *headers, kind=JSON):
    lines = [f"POST {SERVICE}{method} HTTP/1.1", "Host: localhost", f"Content-Type: {kind}"]
    return "\r\n".join([*lines, *headers, "", ""]).encode()


def post(method, body, *headers, kind=JSON):
    return head(method, f"Content-Length: {len(body)}", *headers, kind=kind) + body


def chunk(data):
    return b"%x\r\n%s\r\n" % (len(data), data)


def envelope(message, flags=0):
    return struct.pack(">BI", flags, len(message)) + message


def arrival(name, **more):
    return json.dumps({"agent": {"id": name, "side": "SIDE_BUYER", **more}}).encode()


def statuses(answers):
    return [int(code) for code in re.findall(rb"HTTP/1\.1 (\d{3}) [\w -]*\r\n", answers)]


def read_all(client):
    with client.makefile("rb") as file:
        return file.read()


def answer_of(client):
    response = http.client.HTTPResponse(client)
    response.begin()
    return response.status, response.read()


class PortCase(ProgramTest):
    def open(self):
        host, _, port = self.address.rpartition(":")
        client = socket.create_connection((host.strip("[]"), int(port)), TIMEOUT)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return client

    def hold(self, data=b""):
        """A connection that stays open until the test ends."""
        client = self.enterContext(self.open())
        client.sendall(data)
        return client

    def talk(self, *parts, half_close=False):
        """Sends everything, and only then reads until the server closes the connection."""
        with self.open() as client:
            for part in parts:
                client.sendall(part)
            if half_close:
                client.shutdown(socket.SHUT_WR)
            return read_all(client)

    def ask(self, request):
        with self.open() as client:
            client.sendall(request)
            return answer_of(client)


class MetricsPortTest(PortCase):
    def serve(self, host="127.0.0.1"):
        server = self.enterContext(Server("--in-memory", "--metrics", f"{host}:0"))
        self.address = re.search(r"http://(\S+)/metrics", server.process.stdout.readline())[1]

    def test_it_listens_on_ipv6(self):
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            self.skipTest("this machine has no IPv6")
        self.serve("[::1]")
        self.assertIn(b"# TYPE matcher_", self.ask(b"GET /metrics HTTP/1.0\r\n\r\n")[1])

    def test_a_failure_to_listen_names_its_cause(self):
        self.serve()
        process = run("serve", "--in-memory", "--listen", "127.0.0.1:0", "--metrics", self.address,
                      status=1)
        self.assertRegex(process.stderr, f"{self.address}.: the port is taken\n")

    def test_a_scrape_does_not_wait_for_idle_and_slow_clients(self):
        self.serve()
        crowd = [self.hold(start) for start in [b"", b"GET /metrics HT"] * 150]
        self.assertEqual(self.ask(b"GET /metrics HTTP/1.1\r\n\r\n")[0], 200)
        self.assertEqual(read_all(crowd[0]), b"")  # The oldest has made room.
        crowd[-1].sendall(b"TP/1.1\r\n\r\n")
        self.assertEqual(answer_of(crowd[-1])[0], 200)

    def test_no_web_page_reaches_it_by_a_name_of_its_own(self):
        self.serve()
        for status, hosts in [(200, "localhost:1 a.localhost 127.0.0.1:1 [::1]:1 upstream"),
                              (403, "a.example localhost.example:1 127.0.0.1.example alocalhost.")]:
            for host in hosts.split():
                request = f"GET / HTTP/1.1\r\nHost: {host}\r\n\r\n".encode()
                self.assertEqual(self.ask(request)[0], status, host)


class ApiCase(MemoryChecks, PortCase):
    def serve(self, *flags, budget=BUDGET, under=()):
        self.server = self.enterContext(Server(
            "--in-memory", "--http", "127.0.0.1:0", "--max-memory-bytes", budget,
            "--config", self.write("market.json", MARKET), *flags, under=under))
        self.address = self.server.http
        self.assert_serves()
        self.before = self.memory()

    def assert_serves(self):
        self.assertEqual(self.ask(post("ListMarkets", b"{}"))[0], 200)

    def code_of(self, request):
        status, body = self.ask(request)
        return "ok" if status == 200 else json.loads(body)["code"]


class FramingTest(ApiCase):
    def test_pipelined_requests_are_answered_in_order_however_they_are_split(self):
        self.serve()
        draw = random.Random(1)
        for turn in range(30):
            first, second = arrival(f"a{turn}"), arrival(f"b{turn}")
            text = (post("Arrive", first) + b"HEAD /healthz HTTP/1.1\r\n\r\n"
                    + head("Arrive", "Transfer-Encoding: chunked") + chunk(second[:9])
                    + chunk(second[9:]) + b"0\r\nTrailer: x\r\n\r\n" + post("Arrive", b"{") + LAST)
            cuts = [0, *sorted(draw.sample(range(len(text)), turn)), len(text)]
            with self.open() as client:
                for start, end in zip(cuts, cuts[1:]):
                    client.sendall(text[start:end])
                    time.sleep(0.001)
                answers = read_all(client)
            self.assertEqual(statuses(answers), [200, 200, 200, 400, 200])
            self.assertEqual([int(token) for token in re.findall(rb'"token": ?"(\d+)"', answers)],
                             [2 * turn + 1, 2 * turn + 2])

    def test_a_body_is_invited_only_if_it_is_wanted(self):
        self.serve()
        client = self.hold(head("GetStats", "Content-Length: 2", "Expect: 100-continue"))
        self.assertEqual(client.recv(100), b"HTTP/1.1 100 Continue\r\n\r\n")
        client.sendall(b"{}")
        self.assertEqual(answer_of(client)[0], 200)
        huge = head("GetStats", f"Content-Length: {1 << 40}", "Expect: 100-continue")
        self.assertEqual(statuses(self.talk(huge)), [429])

    def test_a_stream_to_an_old_client_ends_by_closing(self):
        self.serve()
        request = post("WatchEvents", envelope(b'{"stopAtEnd": true}'), kind=STREAM)
        headers, _, body = self.talk(request.replace(b"/1.1", b"/1.0")).partition(b"\r\n\r\n")
        self.assertNotIn(b"chunked", headers)
        self.assertTrue(body.endswith(envelope(b"{}", 2)), body)

    def test_what_is_not_plain_http_is_told_why_and_nothing_after_it_is_run(self):
        self.serve()
        chunked = "Transfer-Encoding: chunked"
        for request, status, words in [
                (b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 505, b"gRPC"),
                (b"\x16\x03\x01\x02\x00\x01", 400, b"no TLS"),
                (head("GetStats", "X: " + "x" * MB), 431, b"16 KiB"),
                (head("GetStats", *["X:"] * 200), 431, b"128 lines"),
                (head("GetStats", "Host: other"), 400, b"Host"),
                (head("GetStats", "Transfer-Encoding: gzip"), 400, b"Transfer-Encoding"),
                (post("GetStats", b"{}", chunked), 400, b"Transfer-Encoding"),
                (post("GetStats", b"{}", "Content-Length: 3"), 400, b"Content-Length"),
                (head("GetStats", chunked) + b"zz\r\n", 400, b"chunk"),
                (head("GetStats", chunked) + b"1;" + b"x" * MB, 400, b"malformed"),
                (head("GetStats", chunked) + b"0\r\n" + b"X: y\r\n" * MB, 400, b"malformed")]:
            with self.subTest(request[:150]):
                answers = self.talk(request, LAST)
                self.assertEqual(statuses(answers), [status])
                self.assertIn(words, answers)

    @unittest.skipUnless(FULL, "it waits for the time limits, so it needs MATCHER_FULL=1")
    def test_slow_clients_are_dropped_and_quiet_watches_are_not(self):
        self.serve()
        watch = self.hold(post("WatchEvents", envelope(b"{}"), kind=STREAM))
        idle = self.hold()
        for start, status in [(b"GET /", 408), (head("GetStats", "Content-Length: 9999"), 504)]:
            client = self.hold(start)
            while not select.select([client], [], [], 0.5)[0]:
                client.sendall(b"x")
            self.assertEqual(answer_of(client)[0], status)
        self.assertEqual(read_all(idle), b"")
        self.assertEqual(self.code_of(post("Arrive", arrival("at-last"))), "ok")
        with watch.makefile("rb") as lines:
            self.assertTrue(any(b"at-last" in line for line in lines))


class FuzzTest(ApiCase):
    BYTES = [b"\r\n", b"\n", b"\0", b"\xff", b" ", b":", b"-1", b"9" * 30, b"f" * 16, b"%", b"{",
             b"[" * 200, b'"', b"\\u", b"\\ud800", b"\r\n " + b"x" * 5000, b"0\r\n\r\n", b"\x7b"]
    VALUES = [None, True, -1, 0.5, 1e308, 2 ** 64, "", "NaN", "-Infinity", "1e999s", "-1s",
              "9999-12-31T23:59:59Z", "\ud800", "\0", "x" * 2000, [], [[]], [None], {}, {"": {}}]
    HEADERS = ["Expect: 100-continue", "Content-Encoding: gzip", "Connect-Content-Encoding: gzip",
               "Connect-Timeout-Ms: 0", "Connect-Timeout-Ms: " + "9" * 30, "Connection: close",
               "Connect-Protocol-Version: 2", "Accept-Encoding: gzip", "Authorization: Bearer"]
    AGENT = {"id": "a", "side": "SIDE_SELLER", "value": 1, "ttl": "5s", "tags": ["t"],
             "metadata": "AA==", "excludes": ["b"]}
    CALLS = {"Arrive": {"requestId": "r", "agent": AGENT}, "ArriveStream": {"agent": AGENT},
             "Withdraw": {"agentId": "a"}, "GetAgent": {"agentId": "a"}, "GetStats": {"market": ""},
             "CreateMarket": {"config": {"name": "m", **MARKET}},
             "ReadEvents": {"afterSequence": "1", "wait": "0s"},
             "WatchEvents": {"afterSequence": "1", "stopAtEnd": True}}

    def vary(self, value):
        if self.draw.random() < 0.06:
            return self.draw.choice(self.VALUES)
        if isinstance(value, dict):
            return {key: self.vary(each) for key, each in value.items()}
        return value

    def damage(self, data, chance):
        while self.draw.random() < chance:
            start = self.draw.randrange(len(data) + 1)
            new = self.draw.choice([b"", self.draw.randbytes(2), self.draw.choice(self.BYTES),
                                    data[self.draw.randrange(start + 1):start]])
            data = data[:start] + new + data[start + self.draw.choice([0, 1, 8]):]
        return data

    def compose(self):
        """A request that is well framed, whatever its body holds."""
        draw = self.draw
        method = draw.choice(list(self.CALLS))
        form, body = "json", json.dumps(self.vary(self.CALLS[method])).encode()
        if draw.random() < 0.15:
            form, body = "proto", b"\x1a\x05\x0a\x01a\x10\x01"
        body = self.damage(body, 0.3)
        headers = draw.sample(self.HEADERS, draw.choice([0, 0, 1, 2]))
        packed = any("Content-Encoding" in header for header in headers)
        if packed:
            body = self.damage(gzip.compress(body, mtime=0), 0.3)
        kind = f"application/{form}"
        if method in ("ArriveStream", "WatchEvents"):
            kind = f"application/connect+{form}"
            flags = draw.choice([int(packed)] * 6 + [1, 2, 255])
            body = self.damage(envelope(body, flags) * draw.choice([0, 1, 1, 1, 3]), 0.3)
        if draw.random() < 0.7 or len(body) < 2:
            return post(method, body, *headers, kind=kind)
        cut = draw.randrange(1, len(body))
        return (head(method, "Transfer-Encoding: chunked", *headers, kind=kind)
                + chunk(body[:cut]) + chunk(body[cut:]) + b"0\r\n\r\n")

    def test_any_body_gets_an_answer_that_blames_no_fault_of_the_server(self):
        self.serve()
        self.draw, seen = random.Random(2), set()
        for _ in range(100_000 if FULL else 2000):
            request = self.compose()
            with self.open() as client:
                client.sendall(request)
                response = http.client.HTTPResponse(client)
                response.begin()
                seen.add(response.status)
                self.assertNotIn(response.status, (500, 503), request)
                if response.status != 200 and response.getheader("Content-Type") == JSON:
                    self.assertTrue(json.loads(response.read().decode())["message"], request)
                response.close()
        self.assertLessEqual({200, 400, 404, 409}, seen)
        self.assert_serves()
        self.assert_grew_less_than(100 * MB)

    def test_any_bytes_get_an_answer_or_a_close(self):
        self.serve()
        self.draw, seen = random.Random(3), set()
        for _ in range(100_000 if FULL else 2000):
            text = self.damage(self.compose() + self.compose(), 0.75)
            cut = self.draw.randrange(len(text) + 1)
            try:
                answers = self.talk(text[:cut], text[cut:], half_close=True)
            except ConnectionError:
                continue
            self.assertEqual(answers[:9], b"HTTP/1.1 "[:len(answers)], text)
            self.assertNotIn(500, statuses(answers), text)
            seen.update(statuses(answers))
        self.assertLessEqual({200, 400, 404, 415}, seen)
        self.assert_serves()
        self.assert_grew_less_than(100 * MB)


class MemoryTest(ApiCase):
    REFUSALS = {"invalid_argument", "resource_exhausted"}

    def test_huge_endless_and_packed_bodies_are_refused(self):
        self.serve()
        self.assertEqual(self.code_of(post("Arrive", bytes(60 * MB))), "resource_exhausted")
        self.assert_grew_less_than(10 * MB)
        client = self.hold(head("Arrive", "Transfer-Encoding: chunked"))
        while not select.select([client], [], [], 0)[0]:
            client.sendall(chunk(b" " * MB))
        self.assertEqual(answer_of(client)[0], 429)
        bomb = gzip.compress(b" " * (300 * MB), 1)
        self.assertIn(self.code_of(post("Arrive", bomb, "Content-Encoding: gzip")),
                      {"resource_exhausted", "unimplemented"})
        for item in (envelope(bomb, 1), b"\0\xff\xff\xff\xff"):
            request = post("ArriveStream", item, "Connect-Content-Encoding: gzip", kind=STREAM)
            self.assertRegex(self.ask(request)[1], rb'"code"')
        self.assert_grew_less_than(150 * MB)

    def test_json_that_is_deep_or_wide_is_not_built(self):
        """Each gets a new server, or its peak could include the buffers of the one before."""
        size = 8 * MB
        for body in [b"[" * size, b'{"agent":' * (size // 9), b'{"agent":{"tags":' + b"[" * size,
                     b'{"agent":{"scores":[' + b"{}," * (size // 3) + b"{}]}}",
                     b'{"agent":{"tags":[' + b'"",' * (size // 3) + b'""]}}',
                     b"{" + b'"agent":{"scores":[{}]},' * (size // 24) + b'"market":""}',
                     b'{"' + b"x" * size + b'":1}', b'{"agent":{"value":' + b"1" * size + b"}}"]:
            self.serve()
            with self.subTest(body[:30]):
                _, answer = self.ask(post("Arrive", body))
                self.assertIn(json.loads(answer)["code"], self.REFUSALS)
                self.assertLess(len(answer), 10_000)
                self.assert_grew_less_than(12 * size)

    def test_a_crowd_of_large_bodies_stays_within_the_budget(self):
        self.serve(budget=256 << 20)
        request = post("Arrive", arrival("a", tags=["x" * 20 * MB]))
        with concurrent.futures.ThreadPoolExecutor(30) as pool:
            codes = set(pool.map(self.code_of, [request] * 30))
        self.assertLessEqual(codes, self.REFUSALS | {"unavailable"})
        self.assert_grew_less_than(256 << 20)
        self.assert_serves()

    def test_bodies_that_are_promised_and_never_sent_keep_out_no_small_call(self):
        self.serve()
        for size in [30 * MB] * 20 + [MB] * 40 + [30_000] * 40 + [1000] * 40 + [2] * 40:
            self.hold(head("Arrive", f"Content-Length: {size}"))
        self.assertEqual(self.code_of(post("Arrive", arrival("a"))), "ok")

    def test_a_call_that_cannot_have_its_memory_ends_alone(self):
        self.serve(budget=1 << 40)
        if is_sanitized(self.server.process):
            self.skipTest("a sanitizer ends the process when an allocation fails")
        request = post("Arrive", arrival("a", tags=["x" * 20 * MB]))
        for room in (0, 10, 30, 50, 70):
            limit = (self.memory("VmData") + room * MB, resource.RLIM_INFINITY)
            resource.prlimit(self.server.process.pid, resource.RLIMIT_DATA, limit)
            try:
                self.assertIn(self.code_of(request), self.REFUSALS | {"unavailable"})
            except ConnectionError:
                pass
            resource.prlimit(self.server.process.pid, resource.RLIMIT_DATA, (limit[1], limit[1]))
            self.assert_serves()

    def test_watchers_that_do_not_read_cost_little_and_hold_up_nobody(self):
        self.serve()
        for _ in range(300):
            self.hold(post("WatchEvents", envelope(b"{}"), kind=STREAM))
        self.assert_serves()
        self.assert_grew_less_than(15 * MB)
        writer = self.hold()
        for number in range(2000):
            writer.sendall(post("Arrive", arrival(f"a{number}", metadata="AAAA" * 1000)))
            self.assertEqual(answer_of(writer)[0], 200)
        self.assert_grew_less_than(200 * MB)

    def test_unfinished_headers_share_a_limit(self):
        self.serve()
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if hard < 8000:
            self.skipTest("it needs 8000 file descriptors")
        self.addCleanup(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for process in (0, self.server.process.pid):
            resource.prlimit(process, resource.RLIMIT_NOFILE, (hard, hard))
        for _ in range(5000):
            self.hold(b"GET /" + b"x" * 16_000)
        self.assert_serves()
        self.assert_grew_less_than(65 * MB)

    def test_idle_connections_leave_descriptors_for_others(self):
        self.serve(under=["prlimit", "--nofile=200"])
        for _ in range(300):
            self.hold()
        self.assert_serves()
        run("status", "--server", self.server.address)
