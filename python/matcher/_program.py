"""Runs the program, with keywords as its flags."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from ._errors import Error
from ._json import encode
from ._transport import File
from .messages import MarketConfig

TABLES = ("log", "buyers", "sellers", "pairs")


def is_frame(value: Any) -> bool:
    return hasattr(value, "itertuples")


def text(value: Any, separator: str = ",") -> str:
    """A flag's value. A list is A,B and a mapping is KEY=A|B,KEY=C."""
    if isinstance(value, (str, os.PathLike)):
        return os.fsdecode(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return text([f"{key}={text(item, '|')}" for key, item in value.items()])
    if isinstance(value, Iterable):
        items = (text(item, "|") for item in value)
        return separator.join(item.replace(",", "\\,") if separator == "," else item
                              for item in items)
    return str(value)


def _values(name: str, flags: Mapping[str, Any], folder: Path) -> list[str]:
    """Gives a value for each time that the flag is passed. What must be a file goes in `folder`."""
    value = flags[name]
    if name in TABLES and is_frame(value):
        from . import _frames
        _frames.write(value, folder / name, text(flags.get("columns") or ""))
        return [str(folder / name)]
    if name in TABLES and not isinstance(value, (str, os.PathLike)):
        raise TypeError(f"{name} must be a pandas DataFrame or a path, not {type(value).__name__}")
    if name == "config" and isinstance(value, (Mapping, MarketConfig)):
        (folder / name).write_text(json.dumps(encode(MarketConfig, value, name)))
        return [str(folder / name)]
    if name == "where" and isinstance(value, Mapping):
        return [f"{column}={text(wanted, '|')}" for column, wanted in value.items()]
    if name in ("policy", "where") and not isinstance(value, str):
        return [text(item) for item in value]
    return [text(value)]


def run(program: File | None, command: str, flags: Mapping[str, Any], folder: Path) -> Any:
    """Gives the command's JSON."""
    wanted = os.fspath(program or os.environ.get("MATCHER_PROGRAM") or "matcher")
    if not (found := shutil.which(wanted)):
        raise FileNotFoundError(
            f"cannot find the program {wanted!r}, which this package does not include. Install "
            "Matcher's .deb, or build it with `./dev build`. Then put it on the PATH, or name it "
            "in $MATCHER_PROGRAM or program=")
    words, log = [found, command, "--json"], []
    for name, value in flags.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        if value is True:
            words.append(flag)
        elif name == "log" and value is not None:
            log = [os.path.join(".", path) if path.startswith("-") else path
                   for path in _values(name, flags, folder)]
        elif value is not None and value is not False:
            for each in _values(name, flags, folder):
                words += [f"{flag}={each}"] if each else [flag, ""]
    # The log comes first, or --policy would take it for another policy.
    done = subprocess.run(words[:2] + log + words[2:], stdin=subprocess.DEVNULL,
                          capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode != 0:
        message = without_folder(done.stderr, folder).strip().removeprefix("matcher: ")
        raise Error("INVALID_ARGUMENT" if done.returncode == 2 else "UNKNOWN",
                    message or f"{wanted} ended with status {done.returncode}")
    return json.loads(without_folder(done.stdout, folder))


def without_folder(output: str, folder: Path) -> str:
    """Leaves a frame with the name of its keyword, in place of that of a file which is gone."""
    return output.replace(f"{folder}{os.sep}", "")
