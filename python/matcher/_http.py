"""Calls in the Connect protocol with JSON, through the standard library alone."""

import http.client
import json
import math
import os
import selectors
import socket
import ssl
from collections import deque
from contextlib import suppress
from urllib.parse import SplitResult

from ._cancellation import Cancellation
from ._errors import Error
from ._transport import MAX_ANSWER_BYTES, SERVICE, Json, Tls

MAX_IDLE_CONNECTIONS = 32
# For answers that are not Connect's, such as a proxy's. Others count as UNAVAILABLE.
CODES = {400: "INVALID_ARGUMENT", 401: "UNAUTHENTICATED", 403: "PERMISSION_DENIED",
         413: "INVALID_ARGUMENT",
         **dict.fromkeys((200, 301, 302, 303, 307, 308, 404, 405, 501), "UNIMPLEMENTED")}


class HttpTransport:
    def __init__(self, url: SplitResult, tls: Tls | None, headers: dict[str, str]) -> None:
        self._url, self._context = url, None
        self._headers = {**headers, "content-type": "application/json",
                         "connect-protocol-version": "1"}
        self._idle: deque[tuple[int, http.client.HTTPConnection]] = deque()
        if tls:
            self._context = ssl.create_default_context(cafile=tls.ca and os.fspath(tls.ca))
            if tls.ca:
                # Python 3.13 wants extensions that `openssl req -x509` omits. An authority that the
                # caller has named works here as it does over gRPC; chain and host are checked.
                self._context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if tls.cert:
                self._context.load_cert_chain(tls.cert, tls.key)

    def call(self, method: str, request: Json, seconds: float, stop: Cancellation) -> Json:
        try:
            response, body = self._post(method, json.dumps(request).encode(), seconds, stop)
        except (OSError, http.client.HTTPException) as error:
            code = "DEADLINE_EXCEEDED" if isinstance(error, TimeoutError) else "UNAVAILABLE"
            raise Error(code, f"{self._url.geturl()}: {error!r}") from None
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            answer = json.loads(body)
            if response.status == 200:
                return dict(answer)
            raise Error(answer["code"].upper().replace("CANCELED", "CANCELLED"),
                        answer.get("message", ""))
        raise Error(CODES.get(response.status, "UNAVAILABLE"),
                    f"{self._url.geturl()} answered {response.status} {response.reason}: "
                    f"{body[:200].decode(errors='replace')!r}")

    def _post(self, method: str, body: bytes, seconds: float,
              stop: Cancellation) -> tuple[http.client.HTTPResponse, bytes]:
        connection = self._reuse() or self._connect(seconds)
        line = connection.sock

        def abort() -> None:
            with suppress(OSError):
                # The socket's own method would also drop its TLS state, under the reader's feet.
                socket.socket.shutdown(line, socket.SHUT_RDWR)

        try:
            with stop.calling(abort):
                line.settimeout(seconds)
                connection.request(
                    "POST", f"{self._url.path.rstrip('/')}/{SERVICE}/{method}", body,
                    {**self._headers, "connect-timeout-ms": str(math.ceil(1000 * seconds))})
                with connection.getresponse() as response:
                    answer = response.read(MAX_ANSWER_BYTES)
                    if response.length or len(answer) == MAX_ANSWER_BYTES:
                        raise http.client.IncompleteRead(answer)
        except BaseException:
            connection.close()
            raise
        if response.will_close or stop.event.is_set() or len(self._idle) >= MAX_IDLE_CONNECTIONS:
            connection.close()
        else:
            self._idle.append((os.getpid(), connection))
        return response, answer

    def _connect(self, seconds: float) -> http.client.HTTPConnection:
        host = self._url.netloc
        connection = (http.client.HTTPSConnection(host, timeout=seconds, context=self._context)
                      if self._context else http.client.HTTPConnection(host, timeout=seconds))
        try:
            connection.connect()
        except BaseException:
            connection.close()
            raise
        return connection

    def _reuse(self) -> http.client.HTTPConnection | None:
        """Passes over connections that the server has closed, and those from before a fork."""
        with suppress(IndexError):
            while True:
                process, connection = self._idle.pop()
                with selectors.DefaultSelector() as selector:
                    selector.register(connection.sock, selectors.EVENT_READ)
                    if process == os.getpid() and not selector.select(0):
                        return connection
                connection.close()
        return None

    def close(self) -> None:
        while connection := self._reuse():
            connection.close()
