"""How failures and warnings reach the caller."""

import logging

logger = logging.getLogger("matcher")


class Error(Exception):
    """A refusal by a server or the program, or a failure to reach one.

    `code` is the name of a gRPC status code, such as "NOT_FOUND". After a write whose outcome is
    unknown, repeat the call with this `request_id` to find out.
    """

    def __init__(self, code: str, message: str, request_id: str = "") -> None:
        super().__init__(code, message)
        self.code, self.message, self.request_id = code, message, request_id

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
