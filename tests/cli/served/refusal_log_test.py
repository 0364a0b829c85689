"""The lines about refused calls on standard error."""

import re
import time

import connect
import grpc
import rpc
from connect import SERVICE, OverJson
from program import ProgramTest, Server, eventually
from rpc import pb
from security_test import MARKET, TOKEN_LINES, TOKENS, bearer


class RefusalLogTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.log = self.folder / "log"
        self.server = self.enterContext(Server(
            "--in-memory", "--http", "127.0.0.1:0", "--config", self.write("market.json", MARKET),
            "--tokens", self.write("tokens", TOKEN_LINES + "write a-token-for-rides-only rides\n"),
            stderr=self.enterContext(self.log.open("w"))))
        self.channel = self.enterContext(rpc.channel(self.server.address))
        self.stub = rpc.pb_grpc.MatcherServiceStub(self.channel)

    def call(self, method, token=TOKENS["admin"], **fields):
        request = getattr(pb, method + "Request")(**fields)
        try:
            if method.endswith("Stream"):
                return list(getattr(self.stub, method)(iter([request]), metadata=bearer(token)))
            answer = getattr(self.stub, method)(request, metadata=bearer(token))
            return list(answer) if method == "WatchEvents" else answer
        except grpc.RpcError as error:
            return error

    def await_line(self, *words):
        eventually(lambda: any(all(word.lower() in line.lower() for word in words)
                               for line in self.log.read_text().splitlines()))

    def test_it_gives_the_call_and_the_cause(self):
        self.call("GetStats")
        self.call("GetStats", "a-token-that-nobody-has")
        self.await_line("GetStats", "UNAUTHENTICATED", "token")
        self.call("DeleteMarket", TOKENS["read"])
        self.await_line("DeleteMarket", "PERMISSION_DENIED", "role admin")
        self.call("GetMarket", "a-token-for-rides-only")
        self.await_line("GetMarket", "PERMISSION_DENIED", "market")
        self.call("Arrive", agent={"id": "ann", "side": 1, "location": {"latitude": 91}})
        self.await_line("Arrive", "INVALID_ARGUMENT", "latitude")
        self.call("ArriveStream")
        self.await_line("ArriveStream", "INVALID_ARGUMENT", "agent is missing")
        self.call("WatchEvents", after_sequence=5)
        self.await_line("WatchEvents", "OUT_OF_RANGE", "after_sequence")
        self.assertNotRegex(self.log.read_text(), r"a-token|\bOK\b")

    def test_a_flood_is_a_few_lines_and_hides_no_other_cause(self):
        started = time.monotonic()
        for number in range(1000):
            self.call("GetStats", market=f"absent {number}")
        self.call("GetMarket", "a-token-that-nobody-has")
        self.await_line("GetMarket", "UNAUTHENTICATED")
        self.assertLess(len(self.log.read_text().splitlines()), 40 + time.monotonic() - started)

    def test_it_has_nothing_of_an_agent(self):
        # A server each, so that no line is held back for being like an earlier one.
        agent = {"id": "secret", "side": pb.SIDE_BUYER}
        for method, fields in [
                ("Arrive", {"agent": agent}), ("ArriveStream", {"agent": agent}),
                ("Arrive", {"agent": agent | {"id": 'x" secret "\n\\'}, "request_id": "secret"}),
                ("Arrive", {"agent": agent | {"location": {"latitude": 91.7777}}}),
                ("Arrive", {"agent": agent | {"ttl": {"seconds": -7777}}}),
                ("Arrive", {"agent": agent | {"attributes": {"secret": float("nan")}}}),
                ("Arrive", {"agent": agent | {"ranges": {"secret": pb.Range(min=7777, max=1)}}}),
                ("UpdateAgent", {"agent": agent | {"id": "x' secret\\"}}),
                ("Withdraw", {"agent_id": "secret" * 40}),
                ("MatchAgents", {"buyer_id": "secret", "seller_id": "secret too"})]:
            with self.subTest(method=method, fields=fields):
                self.call("Arrive", agent=agent, request_id="secret")
                self.call(method, **fields)
                self.await_line(method)
                self.channel.close()
                self.server.stop()
                self.assertNotRegex(self.log.read_text(), r"secret|(?<![:\d])7777|91\.7")
            RefusalLogTest.setUp(self)


class RefusalLogOverJsonTest(OverJson, RefusalLogTest):
    test_it_has_nothing_of_an_agent = None  # The same messages, and those of the next test.

    def test_it_has_nothing_of_a_body_that_cannot_be_read(self):
        for body in ['{"agent": {"id": "secret", "value": "secret"}}', '{"agent": {"id": secret}}',
                     '{"agent": {"side": "secret"}}', '{"agent": {"id": "secret"',
                     '{"agent": {"attributes": {"secret": []}}}', '{"agent": {"ttl": "secret"}}',
                     '{"agent": {"metadata": "secret!"}}', '{"agent": {"id": 7777.5}}']:
            with self.subTest(body):
                connect.send(connect.connection(self.server.http), "POST", SERVICE + "Arrive", body,
                             [("Content-Type", "application/json"), *bearer(TOKENS["write"])])
                self.await_line("Arrive", "INVALID_ARGUMENT")
                self.server.stop()
                self.assertFalse(re.search(r"secret|7777\.5", text := self.log.read_text()), text)
            RefusalLogTest.setUp(self)
