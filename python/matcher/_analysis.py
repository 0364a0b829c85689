"""`matcher replay` and `matcher calibrate`, for a script or a notebook."""

import html
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from . import _program
from ._errors import logger
from ._transport import File

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore

Table = Union["DataFrame", File, None]


@dataclass(frozen=True)
class Report:
    """A page of HTML. A notebook shows it in a frame, apart from its own styles and scripts."""

    html: str = field(repr=False)

    def save(self, path: File) -> None:
        Path(path).write_text(self.html, "utf-8")

    def _repr_html_(self) -> str:
        return (f'<iframe sandbox srcdoc="{html.escape(self.html)}" title="Matcher\'s report" '
                'style="width: 100%; height: 40em; border: 0"></iframe>')


class _Outcome:
    """What a command printed and wrote. Only the data frames need pandas."""

    def __init__(self, command: str, program: File | None, flags: Mapping[str, Any],
                 outputs: list[str]) -> None:
        with tempfile.TemporaryDirectory(prefix="matcher-") as name:
            folder = Path(name)
            flags = {**flags, **{output: folder / output for output in outputs
                                 if flags.get(output) in (None, True)}}
            self.json: dict[str, Any] = _program.run(program, command, flags, folder)
            self._files = {output: Path(flags[output]).read_bytes() for output in outputs
                           if flags[output] and os.path.exists(flags[output])}
        page = self._files.pop("report", None)
        self.report = Report(_program.without_folder(page.decode(), folder)) if page else None
        self.warnings: list[str] = self.json["warnings"]
        self.warning_codes: list[str] = self.json["warning_codes"]
        for warning in self.warnings:
            logger.warning("%s", warning)
        self._origin = None
        if frames := [flags[name] for name in ("log", "buyers", "sellers")
                      if _program.is_frame(flags.get(name))]:
            from . import _frames
            self._origin = _frames.Origin(frames, _program.text(flags.get("columns") or ""))

    @property
    def _results(self) -> list[dict[str, Any]]:
        return list(self.json.get("results") or self.json.get("candidates") or [])

    @cached_property
    def results(self) -> "DataFrame":
        """A row for each policy."""
        return _table([{key: value for key, value in result.items() if key != "segments"}
                       for result in self._results])

    @cached_property
    def segments(self) -> "DataFrame":
        """A row for each policy and each segment of `by`."""
        return _table([{"policy": result["policy"], **segment} for result in self._results
                       for segment in result.get("segments") or ()])

    @cached_property
    def agents(self) -> "DataFrame":
        """What became of each agent."""
        return self._read("agents")

    def _read(self, output: str) -> "DataFrame":
        from . import _frames
        if output not in self._files:
            raise ValueError(f"this run wrote no {output}")
        return _frames.read(self._files[output], self._origin or _frames.Origin([], ""))

    def _repr_html_(self) -> str | None:
        return self.report._repr_html_() if self.report else None

    def __repr__(self) -> str:
        totals = (f"{each['policy']} earns {each['total_utility']:g}" for each in self._results)
        return f"<{type(self).__name__}: {', '.join(totals)}>"


def _table(rows: list[dict[str, Any]]) -> "DataFrame":
    from . import _frames
    return _frames.table(rows)


class Replay(_Outcome):
    @cached_property
    def matches(self) -> "DataFrame":
        """The pairs that each policy made."""
        return self._read("matches")


class Calibration(_Outcome):
    @property
    def recommended(self) -> dict[str, Any]:
        return dict(self.json["recommended"])

    @cached_property
    def config(self) -> dict[str, Any]:
        """The advice, for `Client.create_market` or `replay(config=...)`."""
        if "out" not in self._files:
            raise ValueError("this run wrote no config; that needs a utility")
        return dict(json.loads(self._files["out"]))

    @cached_property
    def frontier(self) -> "DataFrame":
        """What each limit on giving up would cost."""
        return _table(self.json.get("frontier") or [])

    def __repr__(self) -> str:
        return f"<Calibration: use {self.recommended['policy']}>"


def replay(log: Table = None, *, program: File | None = None, **flags: Any) -> Replay:
    """Plays a log through policies. The keywords are the flags of `matcher replay`."""
    return Replay("replay", program, {"log": log, **flags}, ["matches", "agents", "report"])


def calibrate(log: Table = None, *, program: File | None = None, **flags: Any) -> Calibration:
    """Finds the policy that earns the most. The keywords are the flags of `matcher calibrate`."""
    outputs = ["report"]
    if log is not None or flags.get("buyers") is not None:
        outputs.append("agents")
    if flags.get("utility") or flags.get("config"):
        outputs.append("out")
    return Calibration("calibrate", program, {"log": log, **flags}, outputs)
