"""Each format gives exactly the result of the same data as a clean CSV."""

import bz2
import datetime
import gzip
import io
import lzma
import os
import shutil
import subprocess
import tarfile

import exports
from program import MATCHER, ProgramTest, needs_program, run, run_json

ROWS = exports.agents()
CLEAN = exports.as_csv(ROWS).encode()
REPLAY = ["--utility", "surplus:4", "--policy", "greedy", "utility:5"]


class FormatsTest(ProgramTest):
    def save(self, contents, name="export"):
        (self.folder / name).write_bytes(contents)
        return self.folder / name

    def assert_clean(self, path, *flags, **options):
        expected = run("replay", self.save(CLEAN, "clean.csv"), *REPLAY, "--matches", "-").stdout
        self.assertGreater(expected.count("\n"), 100)
        self.assertEqual(
            run("replay", path, *flags, *REPLAY, "--matches", "-", **options).stdout, expected)

    def assert_clean_from_a_pipe(self, path, **options):
        script = 'cat "$1" | "$0" replay - "${@:2}" --matches -'
        piped = run("-c", script, MATCHER, path, *REPLAY, program="bash", **options).stdout
        self.assertEqual(piped, run("replay", path, *REPLAY, "--matches", "-", **options).stdout)

    def packings(self):
        tar = io.BytesIO()
        with tarfile.open(fileobj=tar, mode="w:gz") as archive:
            archive.add(self.save(CLEAN, "log.csv"), "data/log.csv")
        return {
            "xz": lzma.compress(CLEAN),
            "bzip2": bz2.compress(CLEAN[:999]) + bz2.compress(CLEAN[999:]),
            "zstd": subprocess.check_output(["zstd", "-c"], input=CLEAN),
            "zip": exports.zipped({"README.txt": "Hello", "__MACOSX/._é.csv": "x", "é.csv": CLEAN}),
            "gzip": tar.getvalue()}

    def test_compressed_files_are_told_by_content(self):
        for name, contents in self.packings().items():
            with self.subTest(name):
                self.assert_clean(self.save(contents))
                self.assert_clean_from_a_pipe(self.save(contents))
                self.assertIn(name, run_json("inspect", self.save(contents))["format"])

    def test_damage_is_refused_and_never_skipped(self):
        for name, contents in self.packings().items():
            middle = len(contents) // 2
            flipped = contents[:middle] + bytes([contents[middle] ^ 1]) + contents[middle + 1:]
            for damaged in (contents[:middle], flipped):
                with self.subTest(name):
                    self.assert_refused(["replay", self.save(damaged), *REPLAY, "--skip-bad-rows"])

    def test_an_archive_of_several_tables_needs_a_choice(self):
        path = self.save(exports.zipped({"zones.csv": "a,b\n1,2\n", "in/log.csv": CLEAN}))
        self.assert_refused(["replay", path, *REPLAY], "--sheet", "zones.csv")
        self.assert_clean(path, "--sheet", "log.csv")
        self.assert_clean(path, *run_json("inspect", path)["arguments"])

    def test_a_file_that_unpacks_too_far_is_refused(self):
        blank = CLEAN + (b" " * 999_999 + b"\n") * 100
        for contents in (gzip.compress(blank), bz2.compress(blank), exports.zipped({"a": blank})):
            self.assert_refused(["replay", self.save(contents), *REPLAY], "--max-unpacked")
        self.assert_clean(self.save(contents), "--max-unpacked", "1G")
        self.assert_refused(
            ["replay", self.save(gzip.compress(CLEAN)), *REPLAY, "--max-unpacked", "1K"], "limit")

    def test_workbooks(self):
        table = [["Riders, and drivers"], [], *exports.sheet(ROWS)]
        table[5] += [None, "a note in the margin"]
        for from_1904 in (False, True):
            path = self.save(exports.workbook({"Notes": [["Hello"]], "Log": table}, from_1904))
            self.assert_clean(path, "--sheet", "log")
        self.assert_clean(path, "--sheet", "2")
        self.assert_clean(path, *run_json("inspect", path)["arguments"])
        self.assert_refused(["replay", path, *REPLAY], "--sheet", '"Log"')
        self.assert_refused(["replay", path, *REPLAY, "--sheet", "Other"], '"Notes"')
        self.assert_clean_from_a_pipe(self.save(exports.workbook({"Log": table})))

    def test_a_workbook_may_have_a_sheet_for_each_side(self):
        path = self.save(exports.workbook({
            side: exports.sheet([row for row in ROWS if row["side"] == side])
            for side in ("seller", "buyer")}))
        self.assert_clean("--buyers", path, "--sellers", path, "--sheet", "buyer,seller")

    def test_a_workbook_names_its_rows_and_keeps_its_durations(self):
        table = [["id", "side", "arrival_time", "patience", "value"], [],
                 [12345678901, "buyer", 0, datetime.timedelta(hours=25), 1.234],
                 ["s", "seller", 89999, 1, None]]
        matches = run("replay", self.save(exports.workbook({"Log": table})), "--utility",
                      "surplus:0", "--policy", "greedy", "--matches", "-").stdout
        self.assertIn("12345678901,s,1.234,89999", matches)
        path = self.save(exports.workbook({"Log": [*table, ["x", "buyer", "soon"]]}))
        self.assert_refused(["replay", path, *REPLAY], "line 5", "soon")

    def parquet(self, query="FROM 'clean.csv'"):
        self.save(CLEAN, "clean.csv")
        run("-c", f"COPY ({query}) TO 'made.parquet'", program=needs_program("duckdb"),
            cwd=self.folder)
        return self.folder / "made.parquet"

    def test_parquet(self):
        self.assert_clean_from_a_pipe(self.parquet())
        self.assert_clean(self.save(exports.zipped({"a.parquet": self.parquet().read_bytes()})))
        nested = "SELECT * EXCLUDE (lat, lon), {'y': lat, 'x': lon} AS place FROM 'clean.csv'"
        self.assert_clean(self.parquet(nested), "--columns", "lat=place.y,lon=place.x")
        self.assert_refused(
            ["replay", self.save(self.parquet().read_bytes()[:-20]), *REPLAY], "Parquet")

    def test_a_parquet_files_name_stays_text(self):
        name = "a'); COPY (SELECT 1) TO 'made'; -- $(touch made) [*].parquet"
        self.assert_clean(self.parquet().rename(self.folder / name), cwd=self.folder)
        self.assertFalse((self.folder / "made").exists())

    def test_parquet_through_arrow(self):
        python = shutil.which("python3", path=os.environ.get("MATCHER_TOOLS"))
        if not python or subprocess.call([python, "-c", "import pyarrow"]) != 0:
            self.skipTest("there is no python3 with pyarrow")
        (self.folder / "python3").symlink_to(python)
        self.assert_clean(self.parquet(), env={**os.environ, "PATH": str(self.folder)})

    def test_parquet_with_no_decoder_says_what_to_install(self):
        path = self.save(b"PAR1\x15\x04PAR1")
        (self.folder / "python3").symlink_to("/usr/bin/python3")
        for folder in ("/nowhere", str(self.folder)):
            complaint = run("inspect", path, status=1, env={"PATH": folder}).stderr
            self.assertIn("duckdb-cli", complaint)
            self.assertIn("pyarrow", complaint)
