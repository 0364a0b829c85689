"""Each type of Parquet gives exactly the result of the same data as a clean CSV."""

import os
import shutil
import subprocess
import unittest
from unittest import mock

import exports
import formats_test
from formats_test import CLEAN, REPLAY
from program import run, run_json

# Runs where pyarrow is. `put` replaces or adds a column of the table `t`, which is clean.csv.
MAKE = """
import csv, datetime, decimal, sys
import pyarrow as pa, pyarrow.compute as pc, pyarrow.parquet as pq
rows = list(csv.DictReader(open("clean.csv")))
t = pa.table({name: [row[name] for row in rows] for name in rows[0]})
options = {}
def put(name, values):
    global t
    t = (t.drop_columns(name) if name in t.column_names else t).append_column(name, values)
def each(name):
    return t[name].to_pylist()
for name in "arrival_time", "departure_time":
    put(name, t[name].cast(pa.timestamp("us")))
for name in "lat", "lon", "value":
    put(name, t[name].cast("float64"))
exec(sys.argv[1])
pq.write_table(t, "made.parquet", row_group_size=150, **options)
"""
TIMES = 'for name in "arrival_time", "departure_time": put(name, t[name].cast(%s))\n'
WAITS = ('put("waited", pc.subtract(t["departure_time"], t["arrival_time"]).cast(%s))\n'
         't = t.drop_columns("departure_time")')


def needs_pyarrow():
    """A context in which the first python3 on the PATH has pyarrow. Skips the test if none has."""
    python = shutil.which("python3", path=os.environ.get("MATCHER_TOOLS"))
    if not python or subprocess.call([python, "-c", "import pyarrow"]) != 0:
        raise unittest.SkipTest("there is no python3 with pyarrow")
    path = os.path.dirname(python) + os.pathsep + os.environ["PATH"]
    return mock.patch.dict(os.environ, PATH=path)


class ParquetTest(formats_test.FormatTestCase):
    def parquet(self, code=""):
        self.enterContext(needs_pyarrow())
        self.save(CLEAN, "clean.csv")
        run("-c", MAKE, code, program="python3", cwd=self.folder)
        return self.folder / "made.parquet"

    def test_from_a_pipe_or_an_archive(self):
        path = self.parquet()
        self.assert_clean_from_a_pipe(path)
        self.assert_clean(self.save(exports.zipped({"a.parquet": path.read_bytes()})))
        self.assert_refused(["replay", self.save(path.read_bytes()[:-20]), *REPLAY], "Parquet")

    def test_times(self):
        for code in [TIMES % 'pa.timestamp("ms")', TIMES % 'pa.timestamp("ns")',
                     TIMES % 'pa.timestamp("us", "Asia/Kolkata")',
                     'options = {"use_deprecated_int96_timestamps": True, "store_schema": False}']:
            with self.subTest(code):
                self.assert_clean(self.parquet(code))
        self.assert_clean(self.parquet('put("day", t["arrival_time"].cast("date32"))\n'
                                       'put("hour", t["arrival_time"].cast(pa.time64("us")))\n'
                                       't = t.drop_columns("arrival_time")'),
                          "--columns", "arrival_time=day+hour")

    def test_durations_keep_their_unit(self):
        for unit in ("ms", "us", "ns"):
            with self.subTest(unit):
                self.assert_clean(self.parquet(WAITS % f'pa.duration("{unit}")'),
                                  "--columns", "wait=waited", "--time-unit", "h")

    def test_numbers_and_text(self):
        for code in [
            'put("value", t["value"].cast("float32"))',
            'put("value", pa.array([decimal.Decimal(f"{v:.3f}") for v in each("value")]))',
            'put("side", t["side"].dictionary_encode()); put("id", t["id"].cast("binary"))',
            'put("ttl", pa.array([float("nan"), None] * 200)); put("class", pa.nulls(400))',
        ]:
            with self.subTest(code):
                self.assert_clean(self.parquet(code))

    def test_paths_into_nested_columns(self):
        path = self.parquet("""
put("stops", pa.array([[{"y": y}] for y in each("lat")]))
put("place", pa.array([{"x": x} for x in each("lon")], pa.map_(pa.string(), pa.float64())))
put("trip", pa.array([{"at": at} for at in each("arrival_time")],
                     pa.struct({"at": pa.timestamp("ns", "America/Chicago")})))
t = t.drop_columns(["lat", "lon", "arrival_time"])""")
        self.assert_clean(path, "--columns", "lat=stops.0.y,lon=place.x,arrival_time=trip.at")

    def test_a_column_stops_the_read_only_if_it_is_read(self):
        path = self.parquet("""
put("geometry", pa.array([b"\\x01\\xff\\x00"] * 400))
put("location", t["geometry"])
put("photo", pa.array([b"x" * 2_000_000] + [None] * 399))
put("speed", pa.array([float("inf")] * 400))
put("never", pa.array([2**62] * 400, pa.timestamp("ms")))
put("day", pa.array([2**31 - 1] * 400, pa.date32()))
put("forever", pa.array([2**62] * 400, pa.duration("s")))
put("deep", pa.array([{"a": [[b"\\xff"], None], "b": None}, None] * 200))
put("keys", pa.array([[(1, 2.0), (1, None)], None] * 200, pa.map_(pa.int8(), pa.float32())))""")
        self.assert_clean(path)
        self.assertEqual(run_json("inspect", path)["rows_read"], 400)
        for name, complaint in [("geometry", "binary"), ("photo", "1 MiB"), ("speed", "finite")]:
            self.assert_refused(["replay", path, *REPLAY, "--columns", f"class={name}"],
                                "line 1", name, complaint)

    def test_the_files_name_stays_text(self):
        name = "a'); open('made', 'w') # $(touch made) [*].parquet"
        self.assert_clean(self.parquet().rename(self.folder / name), cwd=self.folder)
        self.assertFalse((self.folder / "made").exists())

    def test_without_pyarrow_it_says_what_to_install(self):
        path = self.save(b"PAR1\x15\x04PAR1")
        (self.folder / "python3").symlink_to("/usr/bin/python3")
        for folder in ("/nowhere", str(self.folder)):
            complaint = run("inspect", path, status=1, env={"PATH": folder}).stderr
            self.assertIn("pip install --upgrade pyarrow", complaint)
