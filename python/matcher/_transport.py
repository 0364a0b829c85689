"""What the gRPC and HTTP transports have in common."""

import os
from dataclasses import dataclass
from typing import Any, Protocol

from ._cancellation import Cancellation

SERVICE = "matcher.v1.MatcherService"
MAX_ANSWER_BYTES = 256 << 20

File = str | os.PathLike[str]
Json = dict[str, Any]


@dataclass(frozen=True)
class Tls:
    ca: File | None
    cert: File | None
    key: File | None


class Transport(Protocol):
    """Reaches one server. Any thread may use it."""

    def call(self, method: str, request: Json, seconds: float, stop: Cancellation) -> Json:
        """Makes one attempt, and raises Error if it fails."""

    def close(self) -> None:
        """Drops its connections."""
