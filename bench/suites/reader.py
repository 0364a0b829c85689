"""Ten times the rows cost about ten times the time, in each form of a log."""

import gzip
import io
import json
import lzma
import random
import resource
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.harness import BenchmarkError, Row, build, output_of

SMALL, LARGE = 30_000, 300_000
REPETITIONS = 3
# "About ten times" allows a fifth more, for sorting and for caches.
TARGET = 1 / 1.2
COLUMNS = ("id", "side", "arrival_time", "patience", "lat", "lon", "value")
FLAGS = {"shuffled_events_xz": ["--rows", "events"],
         "trips": ["--rows", "trips", "--patience", "1"],
         "nested_json": ["--columns", "lat=at.lat,lon=at.lon"]}


def workbook(rows: Sequence[tuple]) -> bytes:
    """With every text in the table of shared strings, as spreadsheets write it."""
    strings: dict[str, int] = {}
    sheet = "".join("<row>" + "".join(
        f'<c t="s"><v>{strings.setdefault(cell, len(strings))}</v></c>' if isinstance(cell, str)
        else f"<c><v>{cell}</v></c>" for cell in row) + "</row>" for row in [COLUMNS, *rows])
    contents = io.BytesIO()
    with zipfile.ZipFile(contents, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/workbook.xml", '<workbook><sheet name="Log" id="1"/></workbook>')
        book.writestr("xl/_rels/workbook.xml.rels",
                      '<r><Relationship Id="1" Type="/worksheet" Target="sheet.xml"/>'
                      '<Relationship Id="2" Type="/sharedStrings" Target="text.xml"/></r>')
        book.writestr("xl/sheet.xml", f"<worksheet>{sheet}</worksheet>")
        book.writestr("xl/text.xml", "<sst>{}</sst>".format(
            "".join(f"<si><t>{text}</t></si>" for text in strings)))
    return contents.getvalue()


def write_forms(folder: Path, count: int) -> dict[str, Path]:
    """Sellers and buyers alternate and pair off at once, so nearly all the work is reading."""
    draw = random.Random(1)
    rows = [(f"a{n}", "buyer" if n % 2 else "seller", 1_700_000_000 + n, 1.5,
             round(draw.gauss(45, 0.01), 5), round(draw.gauss(10, 0.01), 5), 12.25 * (n % 2))
            for n in range(count)]
    header = ",".join(COLUMNS) + "\n"
    lines = [",".join(map(str, row)) + "\n" for row in rows]
    events = [line for name, side, time, patience, lat, lon, value in rows for line in (
        f"{name},{time},arrived,{side},{lat},{lon},{value}\n",
        f"{name},{time + patience},abandoned,,,,\n")]
    trips = "".join(f"{row[2]},{row[2]},{row[4]},{row[5]},{row[4]},{row[5]},1\n"
                    for row in rows[::2])
    forms = {
        "shuffled_events_xz": lzma.compress(("id,time,event,side,lat,lon,value\n" + "".join(
            draw.sample(events, len(events)))).encode(), preset=0),
        "trips": f"arrival_time,end_time,lat,lon,end_lat,end_lon,value\n{trips}".encode(),
        "workbook": workbook(rows),
        "nested_json": "".join(json.dumps({
            **dict(zip(COLUMNS, row[:4])), "at": {"lat": row[4], "lon": row[5]}, "value": row[6]
        }) + "\n" for row in rows).encode(),
        "sorted_csv": (header + "".join(lines)).encode(),
        "shuffled_gzip": gzip.compress((header + "".join(draw.sample(lines, count))).encode(), 1),
        "json_lines": "".join(json.dumps(dict(zip(COLUMNS, row))) + "\n" for row in rows).encode(),
    }
    paths = {form: folder / f"{form}_{count}" for form in forms}
    for form, contents in forms.items():
        paths[form].write_bytes(contents)
    return paths


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def replay_seconds(log: Path, count: int, flags: list[str]) -> float:
    """The least CPU time of a greedy replay, which must have seen every row."""
    command: list[str | Path] = [build("//cli:matcher"), "replay", log, "--json", *flags]
    seconds = []
    for _ in range(REPETITIONS):
        start = children_cpu_seconds()
        output = output_of([*command, "--utility", "surplus:0", "--policy", "greedy"])
        seconds.append(children_cpu_seconds() - start)
        matches = json.loads(output)["results"][0]["matches"]
        if matches != count // 2:
            raise BenchmarkError(f"{log.name}: {matches} matches, not {count // 2}")
    return min(seconds)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        logs = {count: write_forms(Path(folder), count) for count in (2, SMALL, LARGE)}
        for form in logs[SMALL]:
            # Starting the program would flatter the ratio, so it is taken off.
            start, small, large = (
                replay_seconds(logs[count][form], count, FLAGS.get(form, [])) for count in logs)
            growth = (large - start) / (small - start)
            yield Row(f"{form}/linear_time", LARGE / SMALL / growth, TARGET,
                      {"growth": growth, "small_cpu_seconds": small, "large_cpu_seconds": large})
