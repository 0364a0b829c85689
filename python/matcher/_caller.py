"""Chooses a server for each call, and repeats the call until it is answered."""

import ipaddress
import itertools
import math
import random
import re
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, TypeVar
from urllib.parse import urlsplit

from . import messages
from ._cancellation import Cancellation, of_task
from ._errors import Error, logger
from ._http import HttpTransport
from ._json import decode, encode
from ._transport import Json, Tls, Transport

T = TypeVar("T")

# These would recur. A proxy or a broken connection may end a call with any other code.
REFUSALS = {"INVALID_ARGUMENT", "NOT_FOUND", "ALREADY_EXISTS", "FAILED_PRECONDITION", "ABORTED",
            "OUT_OF_RANGE", "UNAUTHENTICATED", "PERMISSION_DENIED", "DATA_LOSS", "UNIMPLEMENTED"}
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def connect(address: str, token: str, tls: Tls | None, insecure: bool) -> Transport:
    """Checks the address and its security. No connection is made before the first call."""
    url = urlsplit(address if "://" in address else "//" + address)
    if url.username is not None:
        raise ValueError("an address cannot hold a password; pass token=")
    if (url.scheme not in ("", "http", "https") or not url.hostname or url.query
            or not (url.port or url.scheme) or (url.path and not url.scheme)):
        raise ValueError(f"{address!r} is neither HOST:PORT nor an http:// or https:// URL")
    if url.scheme == "http" and tls:
        raise ValueError(f"{address} would not use TLS; write https://")
    if url.scheme == "https":
        tls = tls or Tls(None, None, None)
    if not re.fullmatch("[!-~]*", token):
        raise ValueError("a token is printable ASCII without spaces")
    loopback = _is_loopback(url.hostname)
    if token and not (tls or loopback or insecure):
        raise ValueError(f"the token would reach {address} unencrypted; use TLS or insecure=True")
    headers = {"authorization": f"Bearer {token}"} if token else {}
    if url.scheme:
        return HttpTransport(url, tls, headers)
    try:
        from ._grpc import GrpcTransport
    except ModuleNotFoundError as error:
        raise ImportError(f"{address} is a gRPC address, which needs `pip install grpcio protobuf`."
                          " The http:// URL of `matcher serve --http` needs neither") from error
    return GrpcTransport(address, loopback, tls, headers)


class Caller:
    def __init__(self, transports: Sequence[Transport], timeout: float) -> None:
        if not transports:
            raise ValueError("a client needs an address")
        if not 0 < timeout < math.inf:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout}")
        self._transports, self._timeout = transports, timeout
        self._current = 0
        self.closed = Cancellation()

    def write(self, answer: type[T], request_id: str | None, **fields: Any) -> T:
        """Happens once, since every attempt has the same request id."""
        return self.call(answer, request_id=request_id or str(uuid.uuid4()), **fields)

    def call(self, answer: type[T], stop: Cancellation | None = None, for_ever: bool = False,
             **fields: Any) -> T:
        """Calls the method that gives `answer`, with these fields as its request."""
        method = answer.__name__.removesuffix("Response")
        request = encode(getattr(messages, method + "Request"), fields, method)
        ended = Cancellation()
        with ExitStack() as stack:
            for cause in filter(None, (self.closed, stop, of_task.get())):
                stack.enter_context(cause.calling(ended.cancel))
            try:
                answered = self._repeat(method, request, fields.get("wait", 0), for_ever, ended)
            except Error as error:
                error.request_id = fields.get("request_id", "")
                raise
        decoded: T = decode(answer, answered)
        return decoded

    def _repeat(self, method: str, request: Json, wait: float, for_ever: bool,
                ended: Cancellation) -> Json:
        give_up = math.inf if for_ever else time.monotonic() + self._timeout
        pause, servers, failures = FIRST_PAUSE, len(self._transports), itertools.count(1)
        while not ended.event.is_set():
            server = self._current
            # A server that hangs must leave time for the others.
            seconds = min(self._timeout / 3, max(give_up - time.monotonic(), FIRST_PAUSE))
            try:
                return self._transports[server].call(method, request, wait + seconds, ended)
            except Error as error:
                if ended.event.is_set():
                    break
                if error.code in REFUSALS or time.monotonic() + pause + FIRST_PAUSE > give_up:
                    raise
                if (failure := next(failures)) == 1:
                    logger.warning("%s failed, and will be repeated: %s", method, error)
            self._current = (server + 1) % servers
            if failure % servers == 0:
                ended.event.wait(pause * random.uniform(0.5, 1))
                pause = min(2 * pause, LONGEST_PAUSE)
        raise Error("CANCELLED", "the client was closed")

    def close(self) -> None:
        self.closed.cancel()
        for transport in self._transports:
            transport.close()
