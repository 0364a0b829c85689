"""A client of the Connect protocol, written from its specification.

`Channel` looks like gRPC's, so that one test can run over either protocol.
"""

import concurrent.futures
import contextlib
import http.client
import json
import socket
import struct
from unittest import mock

import grpc
import rpc
from google.protobuf import json_format
from program import TIMEOUT, Server
from rpc import pb

SERVICE = "/matcher.v1.MatcherService/"
METHODS = pb.DESCRIPTOR.services_by_name["MatcherService"].methods_by_name
STREAMS = ("WatchEvents", "ArriveStream", "UpdateAgentStream")
END_OF_STREAM = 2
HTTP_STATUS = {
    "canceled": 499, "unknown": 500, "invalid_argument": 400, "deadline_exceeded": 504,
    "not_found": 404, "already_exists": 409, "permission_denied": 403, "resource_exhausted": 429,
    "failed_precondition": 400, "aborted": 409, "out_of_range": 400, "unimplemented": 501,
    "internal": 500, "unavailable": 503, "data_loss": 500, "unauthenticated": 401}


def envelope(message, flags=0):
    return struct.pack(">BI", flags, len(message)) + message


def envelopes(response):
    """Gives the flags and the bytes of each message in a stream's body."""
    while head := response.read(5):
        flags, size = struct.unpack(">BI", head)
        yield flags, response.read(size)


def connection(address, tls=None):
    if tls:
        return http.client.HTTPSConnection(address, timeout=TIMEOUT, context=tls)
    return http.client.HTTPConnection(address, timeout=TIMEOUT)


def send(link, verb, path, body=None, headers=()):
    """Gives the response, even one that came before the body was all sent."""
    with contextlib.suppress(BrokenPipeError, ConnectionResetError):
        link.request(verb, path, body, dict(headers))
    return link.getresponse()


class Call(grpc.RpcError):
    """One call, sent whole. It iterates over its answers, and raises itself if it fails."""

    def __init__(self, channel, name, requests, decode, metadata, timeout):
        self.channel, self.name, self.decode = channel, name, decode or bytes
        self.streams = name in STREAMS
        self.error = None
        if channel.codec == "json":
            kind = getattr(pb, name + "Request")
            requests = [json_format.MessageToJson(kind.FromString(each), indent=None).encode()
                        for each in requests]
        content_type = f"application/{'connect+' * self.streams}{channel.codec}"
        headers = {"Content-Type": content_type, "Connect-Protocol-Version": "1", **dict(metadata)}
        if timeout:
            headers["Connect-Timeout-Ms"] = str(round(1000 * timeout))
        try:
            self.link = channel.idle.pop()
        except IndexError:
            self.link = connection(channel.address, channel.tls)
        body = b"".join(map(envelope, requests) if self.streams else requests)
        self.response = send(self.link, "POST", SERVICE + name, body, headers)
        self.socket = self.link.sock
        succeeded = self.response.status == 200
        assert succeeded or not self.streams, f"a stream got status {self.response.status}"
        assert self.response.getheader("Content-Type") == (
            content_type if succeeded else "application/json"), self.response.headers
        self.answers = self.read_stream() if self.streams else self.read_unary()

    def read_unary(self):
        body = self.response.read()
        self.channel.idle.append(self.link)
        if self.response.status == 200:
            yield body
        else:
            self.error = json.loads(body)
            assert self.response.status == HTTP_STATUS[self.error["code"]], self.error

    def read_stream(self):
        messages = envelopes(self.response)
        with contextlib.suppress(http.client.IncompleteRead, ConnectionError):
            for flags, message in messages:
                if flags == END_OF_STREAM:
                    assert next(messages, None) is None, "a stream went on after its end"
                    self.error = json.loads(message).get("error")
                    self.channel.idle.append(self.link)
                    self.socket = None
                    return
                assert flags == 0, flags
                yield message
        self.error = {"code": "unavailable", "message": "the connection closed"}

    def __iter__(self):
        return self

    def __next__(self):
        for message in self.answers:
            if self.channel.codec == "json":
                empty = getattr(pb, self.name + "Response")()
                message = json_format.Parse(message, empty).SerializeToString()
            return self.decode(message)
        raise self if self.error else StopIteration

    def __str__(self):
        return f"{self.name}: {self.error}"

    def code(self):
        for _ in self.answers:
            pass
        name = self.error["code"] if self.error else "ok"
        return grpc.StatusCode[name.replace("canceled", "cancelled").upper()]

    def details(self):
        return self.error.get("message", "")

    def cancel(self):
        if self.socket:
            with contextlib.suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)


class Future(concurrent.futures.Future):
    def code(self):
        return self.exception().code() if self.exception() else grpc.StatusCode.OK


class Channel(contextlib.AbstractContextManager):
    """Calls the HTTP port at HOST:PORT, in the codec "proto" or "json". `tls` is an SSLContext."""

    def __init__(self, address, codec, tls=None):
        self.address, self.codec, self.tls = address, codec, tls
        self.idle = []
        self.threads = concurrent.futures.ThreadPoolExecutor(64)

    def method(self, path, request_serializer=None, response_deserializer=None, *,
               many_in, many_out):
        def call(request, timeout=None, metadata=()):
            requests = map(request_serializer or bytes, request if many_in else [request])
            answers = Call(self, path.removeprefix(SERVICE), list(requests), response_deserializer,
                           metadata, timeout)
            return answers if many_out else next(answers)

        def future(*arguments, **options):
            def run():
                try:
                    outcome.set_result(call(*arguments, **options))
                except Exception as error:
                    outcome.set_exception(error)

            outcome = Future()
            self.threads.submit(run)
            return outcome

        call.future = future
        return call

    def unary_unary(self, *arguments, **options):
        return self.method(*arguments, **options, many_in=False, many_out=False)

    def unary_stream(self, *arguments, **options):
        return self.method(*arguments, **options, many_in=False, many_out=True)

    def stream_stream(self, *arguments, **options):
        return self.method(*arguments, **options, many_in=True, many_out=True)

    def close(self):
        while self.idle:
            self.idle.pop().close()

    def __exit__(self, *_):
        self.close()

    __del__ = close


def stub(address, codec="json", tls=None):
    return rpc.pb_grpc.MatcherServiceStub(Channel(address, codec, tls))


class OverJson:
    """Put before a test class, it gives each Server an HTTP port, and sends `rpc`'s calls there."""

    codec = "json"

    def setUp(self):
        ports, start = {}, Server.__enter__

        def start_with_http(server):
            if "--http" not in server.arguments:
                server.arguments += ["--http", "127.0.0.1:0"]
            start(server)
            ports[server.address] = server.http
            return server

        def channel(address, credentials=None):
            return Channel(ports[address], self.codec, credentials)

        self.enterContext(mock.patch.object(Server, "__enter__", start_with_http))
        self.enterContext(mock.patch.object(rpc, "channel", channel))
        super().setUp()


class OverProto(OverJson):
    codec = "proto"
