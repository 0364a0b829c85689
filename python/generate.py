#!/usr/bin/python3
"""Writes messages.py and matcher.binpb from matcher.proto, into the package or a given folder."""

import os
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2  # type: ignore

HERE = Path(__file__).absolute().parent
Field: Any = descriptor_pb2.FieldDescriptorProto
HEADER = '''"""The messages of matcher.proto, which documents each field.

Written by python/generate.py. Do not edit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal

Seconds = Annotated[float, "Duration"]
Paths = Annotated[Sequence[str], "FieldMask"]
'''
KNOWN = {"Duration": "Seconds", "Timestamp": "datetime", "FieldMask": "Paths"}
SCALARS = {Field.TYPE_DOUBLE: "float", Field.TYPE_FLOAT: "float", Field.TYPE_BOOL: "bool",
           Field.TYPE_STRING: "str", Field.TYPE_BYTES: "bytes"}
ZEROS = {"float": "0.0", "int": "0", "bool": "False", "str": '""', "bytes": 'b""'}
# The server always sends these, so a caller need not test them for None.
ALWAYS_SET = {
    "CreateMarketResponse": "config", "UpdateMarketResponse": "config",
    "GetMarketResponse": "config", "GetStatsResponse": "buyers sellers",
    "GetAgentResponse": "party", "MatchAgentsResponse": "match", "Visit": "agent arrival_time",
    "Party": "arrival_time", "Match": "match_time start_time buyer seller", "Event": "event_time",
    "EventEntry": "visit", "EventDecline": "buyer seller", "EventAcceptance": "party",
    "EventLateWithdrawal": "party"}


def type_of(field: Any) -> str:
    name = "".join(field.type_name.split(".")[3:])
    return KNOWN.get(name, name) or SCALARS.get(field.type, "int")


def enum(described: Any, outer: str) -> str:
    prefix = os.path.commonprefix([value.name for value in described.value])
    words = ", ".join(f'"{value.name.removeprefix(prefix).lower()}"'
                      for value in described.value[1:])
    words = textwrap.fill(f"Literal[{words}],", 100, initial_indent="    ",
                          subsequent_indent=12 * " ")
    return f'{outer}{described.name} = Annotated[\n{words}\n    "{prefix}"]\n'


def message(described: Any, outer: str) -> Iterator[str]:
    name = outer + described.name
    maps = {name + inner.name: type_of(inner.field[1])
            for inner in described.nested_type if inner.options.map_entry}
    yield from (enum(inner, name) for inner in described.enum_type)
    for inner in described.nested_type:
        if not inner.options.map_entry:
            yield from message(inner, name)
    lines = []
    for field in described.field:
        kind = type_of(field)
        if kind in maps:
            kind = f"Mapping[str, {maps[kind]}] = field(default_factory=dict)"
        elif field.label == Field.LABEL_REPEATED:
            kind = f"Sequence[{kind}] = field(default_factory=list)"
        elif kind in ZEROS and not field.HasField("oneof_index"):
            kind += f" = {ZEROS[kind]}"
        elif field.name not in ALWAYS_SET.get(name, "").split():
            kind += " | None = None"
        lines.append(f"    {field.name}: {kind}\n")
    yield f"@dataclass(kw_only=True)\nclass {name}:\n" + ("".join(lines) or "    pass\n")


def main() -> None:
    folder = Path(sys.argv[1]) if sys.argv[1:] else HERE / "matcher"
    descriptors = folder / "matcher.binpb"
    subprocess.run(["protoc", f"-I{HERE.parent / 'proto'}", "--include_imports",
                    f"-o{descriptors}", "matcher/v1/matcher.proto"], check=True)
    file = descriptor_pb2.FileDescriptorSet.FromString(descriptors.read_bytes()).file[-1]
    streamed = {name.rpartition(".")[2] for method in file.service[0].method
                for name in (method.input_type, method.output_type) if method.server_streaming}
    parts = [HEADER + "".join(enum(described, "") for described in file.enum_type)]
    for described in file.message_type:
        if described.name not in streamed:
            parts.extend(message(described, ""))
    (folder / "messages.py").write_text("\n\n".join(parts))


if __name__ == "__main__":
    main()
