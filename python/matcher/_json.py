"""Converts between the dataclasses of messages.py and protobuf's JSON, by their annotations."""

import base64
import dataclasses
import json
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta, timezone
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def camel_case(name: str) -> str:
    return re.sub("_(.)", lambda found: found[1].upper(), name)


def _is_message(value: object) -> bool:
    return dataclasses.is_dataclass(value)


@cache
def _fields(message: Any) -> dict[str, tuple[str, Any]]:
    """Gives each field's name and type, without `| None`, under both of its spellings."""
    return {key: (name, get_args(kind)[0] if type(None) in get_args(kind) else kind)
            for name, kind in get_type_hints(message, include_extras=True).items()
            for key in (name, camel_case(name))}


def encode(kind: Any, value: Any, place: str) -> Any:
    """Takes a mapping for any message. A ValueError names the place of a value that cannot fit."""
    if _is_message(kind):
        given = vars(value) if _is_message(value) else value
        if not isinstance(given, Mapping):
            raise ValueError(f"{place} must be a mapping or a message, not {value!r}")
        fields = _fields(kind)
        if unknown := given.keys() - fields.keys():
            raise ValueError(f"{place} has no field {unknown.pop()!r}")
        return {camel_case(key): encode(fields[key][1], item, f"{place}.{key}")
                for key, item in given.items() if item is not None}
    if get_origin(kind) is Mapping:
        if not isinstance(value, Mapping):
            raise ValueError(f"{place} must be a mapping, not {value!r}")
        return {encode(str, key, place): encode(get_args(kind)[1], item, f"{place}[{key!r}]")
                for key, item in value.items()}
    if get_origin(kind) is Sequence:
        if isinstance(value, (str, bytes, Mapping)) or not isinstance(value, Iterable):
            raise ValueError(f"{place} must be a list, not {value!r}")
        return [encode(get_args(kind)[0], item, f"{place}[{index}]")
                for index, item in enumerate(value)]
    try:
        return _encode_scalar(kind, value)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{place} cannot be {value!r}: {error}") from None


def _encode_scalar(kind: Any, value: Any) -> Any:
    if get_origin(kind) is Annotated:
        return _encode_annotated(value, *get_args(kind))
    if kind is float:
        number = float(value)
        # NaN and infinity go as text. The server refuses them, and names the field.
        return number if math.isfinite(number) else json.dumps(number)
    if kind is int:
        return str(operator.index(value))
    if kind is bytes:
        return base64.b64encode(value).decode()
    if kind is datetime and not isinstance(value, str):
        time = value if isinstance(value, datetime) else EPOCH + timedelta(seconds=float(value))
        if time.utcoffset() is None:
            raise ValueError("it has no time zone")
        return time.astimezone(timezone.utc).isoformat().replace("+00:00", "Z")
    if kind is bool and value in (True, False):
        return bool(value)
    if kind is bool or not isinstance(value, str):
        raise TypeError(f"it is not a {kind.__name__}")
    return value


def _encode_annotated(value: Any, base: Any, note: str) -> str:
    """The note is the name of a well-known type, or the prefix of an enum's values."""
    if note == "FieldMask":
        return ",".join(map(camel_case, [value] if isinstance(value, str) else value))
    if note == "Duration":
        if isinstance(value, str):
            return value
        seconds = value.total_seconds() if isinstance(value, timedelta) else float(value)
        if not math.isfinite(seconds):
            raise ValueError("it is not finite")
        return f"{seconds:.9f}s"
    word = str(value).upper().removeprefix(note)
    if word.lower() not in (*get_args(base), "unspecified"):
        raise ValueError(f"choose from {', '.join(get_args(base))}")
    return note + word


def decode(kind: Any, value: Any) -> Any:
    """Ignores fields that a newer server has added."""
    if _is_message(kind):
        fields = _fields(kind)
        return kind(**{fields[key][0]: decode(fields[key][1], item)
                       for key, item in value.items() if key in fields and item is not None})
    if get_origin(kind) is Mapping:
        return {key: decode(get_args(kind)[1], item) for key, item in value.items()}
    if get_origin(kind) is Sequence:
        return [decode(get_args(kind)[0], item) for item in value]
    if get_origin(kind) is Annotated:
        note = get_args(kind)[1]
        return float(value[:-1]) if note == "Duration" else str(value).removeprefix(note).lower()
    if kind is datetime:
        whole, _, fraction = value.removesuffix("Z").partition(".")
        return datetime.fromisoformat(whole + "+00:00") + timedelta(seconds=float("0." + fraction))
    return base64.b64decode(value) if kind is bytes else kind(value)
