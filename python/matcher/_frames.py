"""Data frames as the program's input, and its output as data frames."""

import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

try:
    import numpy
    import pandas  # type: ignore
except ModuleNotFoundError as error:
    raise ImportError("data frames need `pip install pandas`") from error

ID_COLUMNS = ("id", "mate", "buyer_id", "seller_id")
TIME_COLUMNS = ("arrival_time", "match_time", "start_time")
# The program puts an apostrophe before text that looks like a formula or a missing value.
SPACE = r"[\0 \t-\r\xa0\u202f\u200b\u3000\ufeff]*"
PROTECTED = re.compile(
    rf"^'(?='*(?!'|\Z)(?:[\t\r]|{SPACE}(?:[=+\-@]|(?:n/?a|#n/a|<na>|null|\(null\)|none|\\n)?"
    rf"{SPACE}\Z)))", re.IGNORECASE)


def _cell(value: Any) -> Any:
    """The value for JSON, in a form that leaves the reader nothing to guess."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        # A column of whole numbers turns into floats as soon as it has a gap.
        if value.is_integer() and abs(value) <= 2**53:
            return int(value)
        return None if math.isnan(value) else value if math.isfinite(value) else str(value)
    if isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _cell(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, frozenset, numpy.ndarray)):
        return [_cell(item) for item in value]
    if pandas.isna(value) is True:
        return None
    if isinstance(value, (timedelta, numpy.timedelta64)):
        return f"{Decimal(pandas.Timedelta(value).value).scaleb(-9):f}s"
    if isinstance(value, (date, time)):
        return value.isoformat()
    if isinstance(value, numpy.datetime64):
        return pandas.Timestamp(value).isoformat()
    if isinstance(value, (Decimal, numpy.floating)):
        return _cell(float(value))
    return _cell(value.item()) if isinstance(value, numpy.generic) else str(value)


def _flat(frame: Any) -> Any:
    """Makes columns of the index's named levels."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _sources(frame: Any, columns: str, *fields: str) -> list[Any]:
    """The frame's columns that hold these fields, under the flag --columns."""
    def key(name: Any) -> str:
        return re.sub(r"[\W_]", "", str(name)).lower()

    entries = (entry.partition("=") for entry in re.split(r"(?<!\\),", columns))
    wanted = [source for field, _, source in entries if field.strip() in fields] or fields
    return [name for place, name in enumerate(frame.columns, 1)
            if key(name) in map(key, wanted) or f"#{place}" in wanted]


def _point(value: Any) -> Any:
    """The program reads (lat, lon) but [lon, lat], so a tuple must not become a list."""
    return str(tuple(_cell(value))) if isinstance(value, tuple) else _cell(value)


def write(frame: Any, path: Path, columns: str) -> None:
    """Writes JSON Lines, so line N is the frame's Nth row."""
    frame = _flat(frame)
    names = [str(name) for name in frame.columns]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"the frame for {path.stem} has two columns named {twice!r}")
    points = _sources(frame, columns, "location", "end_location")
    forms = [_point if name in points else _cell for name in frame.columns]
    with path.open("w", encoding="utf-8") as file:
        for row in frame.itertuples(index=False, name=None):
            cells = {name: form(value) for name, form, value in zip(names, forms, row)}
            print(json.dumps(cells, ensure_ascii=False), file=file)


class Origin:
    """How the input's frames held ids and times, so that the output can be joined to them."""

    def __init__(self, frames: Sequence[Any], columns: str) -> None:
        def values(*fields: str) -> list[Any]:
            return [frame[name].dropna() for frame in map(_flat, frames)
                    for name in _sources(frame, columns, *fields)]

        self._ids = {str(_cell(id)): id for column in values("id") for id in column.unique()}
        self._time = next((column.iloc[0] for column in values("arrival_time", "time")
                           if len(column)), None)

    def ids(self, column: Any) -> Any:
        """They stay text if the program has made up any, as it does for trips."""
        if column.empty or all(isinstance(id, str) for id in self._ids.values()) or not all(
                id in self._ids for id in column.dropna()):
            return column
        # Beside a missing id, only pandas.array keeps whole numbers whole.
        ids = [self._ids.get(id) for id in column]
        return pandas.Series(pandas.array(ids) if column.hasnans else ids, column.index)

    def times(self, column: Any) -> Any:
        if not (isinstance(self._time, datetime) or column.str.contains("T", na=False).any()):
            seconds = column.astype(float)
            if isinstance(self._time, timedelta):
                return pandas.to_timedelta((seconds * 1e9).round(), unit="ns")
            return seconds
        times = pandas.Series(numpy.array(column.fillna("NaT").str.rstrip("Z").tolist(),
                                          "datetime64[ns]"), column.index)
        if not isinstance(self._time, datetime):
            return times.dt.tz_localize("UTC")
        zone = self._time.tzinfo
        return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times


def read(csv: bytes, origin: Origin) -> Any:
    frame = pandas.read_csv(
        io.BytesIO(csv), dtype={**dict.fromkeys((*ID_COLUMNS, *TIME_COLUMNS), str), "line": "Int64",
                                "utility": float, "wait": float},
        keep_default_na=False, na_values=[""], float_precision="round_trip")
    for name in frame.columns:
        if name in ID_COLUMNS:
            frame[name] = origin.ids(frame[name].map(
                lambda id: PROTECTED.sub("", id), na_action="ignore"))
        elif name in TIME_COLUMNS:
            frame[name] = origin.times(frame[name])
    return frame


def table(rows: Sequence[Mapping[str, Any]]) -> Any:
    """Nested keys become columns such as buyers.wait.p95."""
    return pandas.json_normalize(list(rows))
