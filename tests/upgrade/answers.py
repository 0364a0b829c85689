"""Calls and their answers as JSON, so that those of a release can be kept."""

import time
from typing import Any

import grpc
from google.protobuf import json_format

import rpc
from program import TIMEOUT

Json = Any


def ask(stub: Any, method: str, request: Json) -> Json:
    """The response, a watch's events, or the name of the status. It waits out a market's move."""
    message = json_format.ParseDict(request, getattr(rpc.pb, method + "Request")())
    give_up = time.monotonic() + TIMEOUT
    while True:
        try:
            response = getattr(stub, method)(message, timeout=TIMEOUT)
            if method == "WatchEvents":
                return [json_format.MessageToDict(event)
                        for page in response for event in page.events]
            return json_format.MessageToDict(response)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE or time.monotonic() > give_up:
                return error.code().name
        time.sleep(0.05)


def first_difference(old: Json, new: Json, place: str = "") -> str:
    """Empty if `new` says all that `old` did. A later release may add fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(old[key], new.get(key), f"{place}.{key}") for key in old]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = [(old[index], new[index], f"{place}[{index}]") for index in range(len(old))]
    else:
        return "" if old == new else f"{place} was {old!r:.300}, and is {new!r:.300}"
    return next(filter(None, (first_difference(*pair) for pair in pairs)), "")
