"""What a request can cost the server in memory, alone and in a crowd."""

import resource

import grpc
import rpc
from program import TIMEOUT, ProgramTest, Server
from rpc import pb
from security_test import MARKET, TOKEN_LINES, TOKENS
from server_memory import MB, MemoryChecks, is_sanitized

Code = grpc.StatusCode
SERVICE = "/matcher.v1.MatcherService/"
BUDGET = 512 << 20


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, contents):
    return varint(number << 3 | 2) + varint(len(contents)) + contents


def empties(number, size):
    """So many bytes of empty strings or messages."""
    return field(number, b"") * (size // len(field(number, b"")))


def lists_in(message, path=()):
    """The way to each list and map in a type of message."""
    for each in message.fields:
        if each.label == each.LABEL_REPEATED:
            yield (*path, each)
        if each.message_type:
            yield from lists_in(each.message_type, (*path, each))


class RequestsTest(MemoryChecks, ProgramTest):
    def serve(self, *flags, budget=BUDGET):
        self.server = self.enterContext(Server(
            "--in-memory", "--max-memory-bytes", budget,
            "--config", self.write("market.json", MARKET), *flags))
        self.channel = self.enterContext(rpc.channel(self.server.address))
        self.stub = rpc.pb_grpc.MatcherServiceStub(self.channel)
        self.before = self.memory()

    def send(self, method, request, **options):
        """Gives the code and the message, of the call or of its one item."""
        call = self.channel.stream_stream(SERVICE + method)(
            iter([request]), timeout=TIMEOUT, **options)
        try:
            answers = list(call)
        except grpc.RpcError:
            return call.code(), call.details()
        if not method.endswith("Stream"):
            return Code.OK, ""
        status = getattr(pb, method + "Response").FromString(answers[0]).status
        return next(code for code in Code if code.value[0] == status.code), status.message

    def crowd(self, request, size, **options):
        """Gives the codes of so many Arrives at once, each on a connection of its own."""
        calls = [self.enterContext(rpc.channel(self.server.address)).unary_unary(SERVICE + "Arrive")
                 .future(request, timeout=TIMEOUT, **options) for _ in range(size)]
        return {call.code() for call in calls}

    def test_every_list_of_every_request_is_counted_before_it_is_built(self):
        self.serve()
        for method in pb.DESCRIPTOR.services_by_name["MatcherService"].methods:
            if method.name in ("WatchEvents", "ReadEvents"):  # These take at most 1 KiB.
                continue
            for *outer, last in lists_in(method.input_type):
                of_numbers = last.type not in (last.TYPE_STRING, last.TYPE_MESSAGE)
                request = field(last.number, bytes(MB)) if of_numbers else empties(last.number, MB)
                for each in reversed(outer):
                    request = field(each.number, request)
                path = ".".join(each.name for each in (*outer, last))
                with self.subTest(method=method.name, path=path):
                    code, message = self.send(method.name, request)
                    self.assertEqual(code, Code.INVALID_ARGUMENT)
                    self.assertRegex(message, rf"^{path} has \d+ .*; the limit is")
            self.assertIn("unknown fields", self.send(method.name, empties(99, MB))[1])
        self.assert_grew_less_than(20 * MB)

    def test_the_largest_requests_take_little_more_than_their_size(self):
        """Each gets a new server, or its peak could include the buffers of the one before."""
        size = 30 * MB
        for method, request, words in [
                ("Arrive", field(3, empties(11, size)), "agent.scores has 15000000 scores"),
                # An agent that comes many times is merged into one.
                ("Arrive", field(3, field(11, b"")) * (size // 4), "agent.scores has 7500000"),
                ("ArriveStream", field(3, empties(11, size)), "agent.scores"),
                # A known field of another wire type is kept as an unknown one.
                ("GetStats", b"\x08\x00" * (size // 2), "unknown fields"),
                ("GetStats", b"\x7b" + empties(1, size) + b"\x7c", "not a valid"),
                ("GetStats", empties(1, size), "no room"),
                ("GetAgent", b"\x18\x00" * (size // 2) + field(1, b"\xff"), "not valid UTF-8"),
                ("WatchEvents", empties(9, size), "at most 1024 bytes")]:
            self.serve()
            self.assertIn(words, self.send(method, request)[1])
            self.assert_grew_less_than(4 * size)
        self.serve()
        path = "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"
        call = self.channel.stream_stream(path)(iter([empties(9, size)]), timeout=TIMEOUT)
        self.assertEqual(call.code(), Code.INVALID_ARGUMENT)
        self.assert_grew_less_than(4 * size)

    def test_a_stream_goes_on_after_an_item_with_too_much(self):
        self.serve()
        answers = self.stub.ArriveStream(iter(
            pb.ArriveStreamRequest(request_id=name, agent={
                "id": name, "side": pb.SIDE_BUYER, "tags": map(str, range(tags))})
            for name, tags in [("a", 64), ("b", 65), ("c", 0)]))
        self.assertEqual([(each.request_id, each.status.code, each.token) for each in answers],
                         [("a", 0, 1), ("b", Code.INVALID_ARGUMENT.value[0], 0), ("c", 0, 2)])

    def test_a_compressed_request_is_unpacked_only_up_to_the_limit(self):
        self.serve()
        for token, how in enumerate((grpc.Compression.Gzip, grpc.Compression.Deflate), 1):
            self.assertEqual(self.stub.Arrive(pb.ArriveRequest(agent={
                "id": how.name, "side": pb.SIDE_BUYER, "metadata": bytes(4096),
                "excludes": [f"{number:040}" for number in range(4096)]}),
                compression=how).token, token)
        huge = field(1, bytes(300 * MB))
        self.assertEqual(self.send("GetStats", huge, compression=grpc.Compression.Gzip)[0],
                         Code.RESOURCE_EXHAUSTED)
        self.channel.unary_unary("/grpc.health.v1.Health/Check").future(
            huge, compression=grpc.Compression.Gzip, timeout=TIMEOUT).code()
        self.assert_grew_less_than(150 * MB)

    def test_a_call_that_cannot_have_its_memory_ends_alone(self):
        for method in ("Arrive", "ArriveStream"):
            self.serve(budget=1 << 40)
            if is_sanitized(self.server.process):
                self.skipTest("a sanitizer ends the process when an allocation fails")
            small = pb.ArriveRequest(agent={"id": "a", "side": pb.SIDE_BUYER}).SerializeToString()
            self.assertEqual(self.send(method, small)[0], Code.OK)
            # There is room for the request's bytes, and not for a copy.
            limit = (self.memory("VmData") + 55 * MB, resource.RLIM_INFINITY)
            resource.prlimit(self.server.process.pid, resource.RLIMIT_DATA, limit)
            self.assertEqual(self.send(method, field(3, field(10, bytes(33 * MB)))),
                             (Code.UNAVAILABLE, "out of memory"))
            # Until then, it may have no room for another thread's stack either.
            resource.prlimit(self.server.process.pid, resource.RLIMIT_DATA, (limit[1], limit[1]))
            self.assertEqual(self.stub.GetStats(pb.GetStatsRequest()).buyers.waiting, 1)

    def test_a_request_that_the_budget_cannot_hold_is_not_built(self):
        self.serve(budget=128 << 20)
        code, message = self.send("Arrive", field(3, field(10, bytes(30 * MB))))
        self.assertEqual(code, Code.RESOURCE_EXHAUSTED)
        self.assertIn("no room", message)

    def test_a_crowd_with_no_token_is_not_even_read(self):
        self.serve("--tokens", self.write("tokens", TOKEN_LINES))
        self.assertEqual(self.crowd(field(3, empties(11, 30 * MB)), 20), {Code.UNAUTHENTICATED})
        self.assert_grew_less_than(100 * MB)

    def test_a_crowd_that_is_let_in_stays_within_the_budget(self):
        metadata = [("authorization", f"Bearer {TOKENS['write']}")]
        # Each count is within its limit, so these are built before they are refused.
        request = field(3, b"\x10\x01" + field(11, field(1, b"x" * 280)) * 100_000)
        for flags in ([], ["--tokens", self.write("tokens", TOKEN_LINES)]):
            self.serve(*flags)
            self.assertLessEqual(self.crowd(request, 30, metadata=metadata),
                                 {Code.INVALID_ARGUMENT, Code.RESOURCE_EXHAUSTED, Code.UNAVAILABLE})
            self.assert_grew_less_than(BUDGET)
            # There is room again once gRPC has freed the calls that it cancelled.
            self.assertIn(Code.INVALID_ARGUMENT,
                          (self.send("Arrive", request, metadata=metadata)[0] for _ in range(20)))
            self.assertEqual(self.send("Arrive", bytes(34 * MB), metadata=metadata)[0],
                             Code.RESOURCE_EXHAUSTED)
