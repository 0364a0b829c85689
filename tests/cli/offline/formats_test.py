"""Each format gives exactly the result of the same data as a clean CSV."""

import bz2
import datetime
import gzip
import io
import lzma
import subprocess
import tarfile
import zipfile

import exports
from program import MATCHER, ProgramTest, run, run_json

ROWS = exports.agents()
CLEAN = exports.as_csv(ROWS).encode()
REPLAY = ["--utility", "surplus:4", "--policy", "greedy", "utility:5"]


def piped(*command):
    return lambda data: subprocess.check_output(command, input=data)


PACKERS = {"gzip": gzip.compress, "xz": lzma.compress, "bzip2": bz2.compress,
           "zstd": piped("zstd", "-c"), "lz4": piped("lz4", "-c")}


def rewritten(workbook, *changes):
    """Replaces text in the names and the contents of a workbook's parts."""
    def change(text):
        for old, new in changes:
            text = text.replace(old, new)
        return text

    with zipfile.ZipFile(io.BytesIO(workbook)) as parts:
        return {change(name): change(parts.read(name).decode()) for name in parts.namelist()}


class FormatTestCase(ProgramTest):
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


class FormatsTest(FormatTestCase):
    def packings(self):
        tar = io.BytesIO()
        with tarfile.open(fileobj=tar, mode="w:gz") as archive:
            archive.add(self.save(CLEAN, "log.csv"), "data/log.csv")
        return {
            "xz": lzma.compress(CLEAN),
            "bzip2": bz2.compress(CLEAN[:999]) + bz2.compress(CLEAN[999:]),
            "zstd": PACKERS["zstd"](CLEAN),
            "lz4": PACKERS["lz4"](CLEAN),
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

    def test_what_follows_a_stream_is_read_or_refused(self):
        cut = CLEAN.index(b"\n", len(CLEAN) // 2) + 1
        for name, pack in PACKERS.items():
            first, second = pack(CLEAN[:cut]), pack(CLEAN[cut:])
            with self.subTest(name):
                self.assert_clean(self.save(first + second))
                for rest in (CLEAN[cut:], b"x", b"\0" * 70_000 + b"x", b"junk" + second):
                    self.assert_refused(
                        ["replay", self.save(first + rest), *REPLAY, "--skip-bad-rows"], name)
                for padding in (4, 512, 70_000):
                    path = self.save(first + b"\0" * padding + second)
                    if name in ("gzip", "xz"):
                        self.assert_clean(path)
                    else:
                        self.assert_refused(["replay", path, *REPLAY], name, "follows")
                inner = pack(first + b"junk" + second)
                self.assert_refused(["replay", self.save(inner), *REPLAY], name)

    def test_archives_that_were_joined_are_refused(self):
        zipped = exports.zipped({"log.csv": CLEAN})
        for contents in (zipped + zipped, zipped + b"a9,buyer,1\n"):
            self.assert_refused(["replay", self.save(contents), *REPLAY], "zip", "follows")
        tar = gzip.decompress(self.packings()["gzip"])
        self.assert_refused(["replay", self.save(tar + tar), *REPLAY], "--sheet")
        self.assert_refused(["replay", self.save(tar + CLEAN), *REPLAY], "tar")

    def test_zstd_with_the_longest_window(self):
        self.assert_clean(self.save(piped("zstd", "-c", "--long=31")(CLEAN)))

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

    def test_a_workbooks_parts_may_have_any_names(self):
        parts = rewritten(exports.workbook({"Log": exports.sheet(ROWS)}),
                          ("xl/", "book/"), ("workbook.xml", "main.xml"),
                          ('Target="styles', 'Target="../book/./styles'))
        for target in ("book/main.xml", "/book/main.xml"):
            parts["_rels/.rels"] = ('<Relationships><Relationship Id="a" Type="x/officeDocument" '
                                    f'Target="{target}"/></Relationships>')
            self.assert_clean(self.save(exports.zipped(parts)))

    def with_cell(self, cell, book="", sheet=""):
        """A workbook in which E2 is `cell`, and whose two parts end with `book` and `sheet`."""
        table = [["id", "side", "arrival_time", "cost", "value"],
                 ["s", "seller", 0, 1, 77], ["b", "buyer", 1, 9, 5]]
        return self.save(exports.zipped(rewritten(
            exports.workbook({"Log": table}), ('<c r="E2" s="3"><v>77</v></c>', cell),
            ("</workbook>", book + "</workbook>"), ("</worksheet>", sheet + "</worksheet>"))))

    def total(self, path, *flags):
        return run_json("replay", path, *flags, "--utility", "surplus:0", "--policy",
                        "greedy")["results"][0]["total_utility"]

    def test_a_cell_without_a_result_is_an_error_if_it_is_read(self):
        zero = '<c r="E2"><f>D2*2</f><v>0</v></c>'
        on_load = '<calcPr fullCalcOnLoad="1"/>'
        for *parts, complaint in [
            ('<c r="E2"><f>D2*2</f></c>', "never calculated"),
            ('<c r="E2"><f>D2*2</f><v/></c>', "never calculated"),
            ('<c r="E2" t="str"><f t="shared" si="0"/></c>', "never calculated"),
            ('<c r="E2" t="str"><f>D2*2</f><v></v></c>', on_load, "never calculated"),
            (zero, on_load, "never calculated"),
            (zero, '<calcPr calcCompleted="false"/>', "never calculated"),
            (zero, "", '<sheetCalcPr fullCalcOnLoad="true"/>', "never calculated"),
            ('<c r="E2" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
            ('<c r="E2" t="e"><v>#N/A</v></c>', "#N/A"),
        ]:
            with self.subTest(parts):
                path = self.with_cell(*parts)
                self.assert_refused(["replay", path, *REPLAY], "cell E2", complaint)
                self.assertEqual(self.total(path, "--columns", "value=cost"), 8)
                self.assert_refused(["replay", path, *REPLAY, "--columns", "value=cost",
                                     "--where", "value!=3"], "cell E2")
        self.assertEqual(self.total(self.with_cell(zero)), 5)
        self.assertEqual(self.total(self.with_cell(zero.replace(">0<", ">2<"), on_load)), 3)

    def test_an_array_formula_stands_for_its_whole_range(self):
        path = self.with_cell('<c r="E2"><f t="array" ref="E2:E3">D2:D3</f></c>')
        self.assert_refused(["replay", path, *REPLAY, "--where", "side=buyer"], "cell E3")
