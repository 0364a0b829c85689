"""Calls over gRPC.

Messages come from descriptors in a pool of their own. So they suit every release of protobuf, and
do not clash with a matcher.v1 that the program has generated.
"""

from functools import cache, partial
from importlib import resources
from pathlib import Path
from typing import Any

import grpc  # type: ignore
from google.protobuf import (  # type: ignore
    descriptor_pb2, descriptor_pool, json_format, message_factory)

from ._cancellation import Cancellation
from ._errors import Error
from ._transport import MAX_ANSWER_BYTES, SERVICE, Json, Tls

_POOL = descriptor_pool.DescriptorPool()
for _file in descriptor_pb2.FileDescriptorSet.FromString(
        resources.files("matcher").joinpath("matcher.binpb").read_bytes()).file:
    _POOL.AddSerializedFile(_file.SerializeToString())


@cache
def _message_class(name: str) -> Any:
    factory: Any = message_factory
    # Protobuf 4.22 added the first, and 6 removed the second.
    make = getattr(factory, "GetMessageClass", None) or factory.MessageFactory(_POOL).GetPrototype
    return make(_POOL.FindMessageTypeByName(f"matcher.v1.{name}"))


class GrpcTransport:
    def __init__(self, address: str, loopback: bool, tls: Tls | None,
                 headers: dict[str, str]) -> None:
        self._metadata = tuple(headers.items())
        options = [("grpc.enable_http_proxy", int(not loopback)),
                   ("grpc.max_receive_message_length", MAX_ANSWER_BYTES),
                   ("grpc.use_local_subchannel_pool", 1),
                   # Pings drop a connection whose other end has vanished.
                   ("grpc.keepalive_time_ms", 10_000),
                   ("grpc.keepalive_timeout_ms", 10_000),
                   ("grpc.http2.max_pings_without_data", 0)]
        if tls:
            files = (file and Path(file).read_bytes() for file in (tls.ca, tls.key, tls.cert))
            self._open = partial(
                grpc.secure_channel, address, grpc.ssl_channel_credentials(*files), options)
        else:
            self._open = partial(grpc.insecure_channel, address, options)
        self._channel = self._open()

    def call(self, method: str, request: Json, seconds: float, stop: Cancellation) -> Json:
        try:
            message = json_format.ParseDict(request, _message_class(method + "Request")())
        except json_format.ParseError as error:
            raise Error("INVALID_ARGUMENT", str(error)) from None
        channel = self._channel
        try:
            call = channel.unary_unary(f"/{SERVICE}/{method}").future(
                message.SerializeToString(), timeout=seconds, metadata=self._metadata)
            with stop.calling(call.cancel):
                answer = call.result()
        except grpc.RpcError as error:
            # A channel that has failed takes seconds to notice that the server is back. The old one
            # closes itself when its last call ends.
            if error.code() == grpc.StatusCode.UNAVAILABLE and channel is self._channel:
                self._channel = self._open()
            raise Error(error.code().name, error.details() or "") from None
        except (grpc.FutureCancelledError, ValueError) as error:  # The channel is closed.
            raise Error("CANCELLED", str(error)) from None
        return dict(json_format.MessageToDict(
            _message_class(method + "Response").FromString(answer)))

    def close(self) -> None:
        self._channel.close()
