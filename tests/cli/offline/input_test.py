"""Each form and warning of the reader, through the program. tests/exports has more."""

import gzip

import logs
from program import ProgramTest, read_csv, run, run_json

HEADER = "id,side,arrival_time,patience,lat,lon,value\n"
SELLER = "Zoë,seller,2026-04-03T10:00:00Z,100,45.5,9.25,1.5\n"
BUYER = "bob,buyer,2026-04-03T10:00:30Z,10,45.5,9.25,1234.5\n"
LOG = HEADER + SELLER + BUYER
GREEDY = ["--utility", "surplus:1", "--policy", "greedy"]
MATCH = {"buyer_id": "bob", "seller_id": "Zoë", "utility": "1233"}


def changed(*pairs):
    text = LOG
    for old, new in pairs:
        text = text.replace(old, new)
    return text


def timed(first, second):
    return changed(("2026-04-03T10:00:00Z", first), ("2026-04-03T10:00:30Z", second))


class InputTest(ProgramTest):
    def save(self, contents, name="log.csv"):
        path = self.folder / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return path

    def matches(self, *arguments, **options):
        """Returns the rows of --matches, and the warnings."""
        path = self.folder / "matches.csv"
        process = run("replay", *arguments, *GREEDY, "--matches", path, **options)
        return read_csv(path), process.stderr

    def assert_read(self, *arguments, warning=None, **options):
        [match], warnings = self.matches(*arguments, **options)
        self.assertEqual({key: match[key] for key in MATCH}, MATCH)
        self.assertIn("2026-04-03T10:00:30Z", match.values())
        if warning:
            self.assertRegex(warnings, warning)
        else:
            self.assertEqual(warnings, "")

    def test_forms_that_need_no_flag(self):
        for name, contents in {
            "gzip": gzip.compress(LOG.encode()),
            "byte-order mark": LOG.encode("utf-8-sig"),
            "UTF-16 and tabs": changed((",", "\t")).encode("utf-16"),
            "semicolons and decimal commas": changed((",", ";"), (".", ",")),
            "thousands and currency": changed(("1234.5", '"$1,234.50"')),
            "CRLF": changed(("\n", "\r\n")),
            "CR": changed(("\n", "\r")),
            "quotes": '"' + changed((",", '","'), ("\n", '"\n"'))[:-1],
            "header spelling": changed(("id,side,arrival_time", "ID, Side ,Arrival Time")),
            "column order": "".join(
                ",".join(line.split(",")[::-1]) + "\n" for line in LOG.splitlines()),
            "empty rows": changed(("\n", "\n\n,,,,,,\n")),
            "out of order": HEADER + BUYER + SELLER,
            "epoch seconds": timed("1775210400", "1775210430"),
            "zones": timed("3 Apr 2026 12:00 CEST", "2026-04-03 06:00:30 -04:00"),
        }.items():
            with self.subTest(name):
                self.assert_read(self.save(contents))

    def test_standard_input_and_two_files(self):
        self.assert_read("-", stdin=LOG, encoding="utf-8")
        self.assert_read("--buyers", self.save(HEADER + BUYER, "buyers.csv"),
                         "--sellers", self.save(HEADER + SELLER, "sellers.csv"))

    def test_own_names(self):
        log = self.save(changed(("value", "fare"), ("buyer", "rider"), ("seller", "driver")))
        self.assert_refused(["replay", log, *GREEDY], "driver", "--sides")
        self.assert_read(log, "--columns", "value=fare", "--sides", "rider,driver")

    def test_guesses_and_odd_rows_are_warned_of(self):
        crowd = "".join(f"x{n},buyer,2026-04-03T10:05:{n:02}Z,1,45,9,1\n" for n in range(40))
        for contents, warning in [
            ("Rides in April\n\n" + LOG, "line 1.*above the header"),
            (changed((",100,", ",NA,")), "line 2.*patience"),
            (changed((",100,", ",,")), "line 2.*patience"),
            (timed("1775210400000", "1775210430000"), "milliseconds"),
            (LOG + "cy,buyer,2026-04", "line 4.*truncated"),
            (LOG + "cy,buyer,2026-04-03T10:01:00Z,1,0,0,1\n", "line 4.*0,0"),
            (LOG + "cy,buyer,2009-01-01T00:00:00Z,1,45,9,1\n" + crowd, "line 4.*days"),
        ]:
            with self.subTest(warning):
                self.assert_read(self.save(contents), warning=warning)

    def test_another_encoding_needs_its_name(self):
        for encoding in ["cp1252", "utf-16le"]:
            log = self.save(LOG.encode(encoding))
            self.assert_refused(["replay", log, *GREEDY], "log.csv, line", "--encoding")
            self.assert_read(log, "--encoding", encoding)

    def test_every_command_that_reads_a_table_takes_an_encoding(self):
        log = self.save(logs.city().encode("utf-16le"))
        numbers = "".join(f"{1 + n % 17}\n" for n in range(200))
        sample = self.save(f"größe\n{numbers}".encode("utf-16le"), "sample.csv")
        market = ["--rate", "1", "--patience", "10", "--distribution", f"sample:{sample}",
                  "--column", "größe", "--policy", "greedy"]
        for command in [["inspect", log], ["fit", sample], ["simulate", *market],
                        ["calibrate", log, *GREEDY], ["calibrate", *market]]:
            with self.subTest(command):
                self.assert_refused(command, "--encoding")
                run(*command, "--encoding", "utf-16le")

    def test_an_ambiguous_date_names_its_flag(self):
        log = self.save(timed("3/4/2026 10:00", "3/4/2026 10:00:30"))
        self.assert_refused(["replay", log, *GREEDY], "3/4/2026", "--date-order")
        self.assert_read(log, "--date-order", "dmy")

    def test_a_bad_row_is_named_or_counted(self):
        log = self.save(LOG + "cy,buyer,2026-04-03T10:01:00Z,soon,45,9,1\n")
        self.assert_refused(["replay", log, *GREEDY], "log.csv", "line 4", "patience", "soon")
        self.assert_read(log, "--skip-bad-rows", warning="1 bad row of 3")

    def test_an_id_may_come_back(self):
        matches, warnings = self.matches(self.save(LOG + (SELLER + BUYER).replace("T10", "T11")))
        self.assertEqual([match["buyer_id"] for match in matches], ["bob", "bob"])
        self.assertEqual(warnings, "")

    def test_a_pairs_file_may_have_no_rows(self):
        answer = run_json("replay", self.save(logs.SMALL), "--utility", "scores", "--policy",
                          "greedy", "--pairs", self.save("buyer_id,seller_id,utility\n", "p.csv"))
        self.assertEqual(answer["results"][0]["matches"], 0)
        self.assertIn("p.csv has no pairs", answer["warnings"][0])

    def test_formulas_stay_text_in_written_csv(self):
        for name in ["=1+1", "+A1", "-A1", "@SUM(A1)"]:
            [match], _ = self.matches(self.save(changed(("bob", name))))
            self.assertEqual(match["buyer_id"], "'" + name)

    def test_a_config_in_each_encoding(self):
        config = '{"name": "café",\r\n"utility": {"surplus": {}}, "policy": {"greedy": {}}}'
        for encoding in ["utf-8", "utf-8-sig", "utf-16"]:
            with self.subTest(encoding):
                process = run("replay", self.save(LOG), "--json",
                              "--config", self.save(config.encode(encoding), "market.json"))
                self.assertIn('"total_utility": 1233', process.stdout)
        for encoding in ["cp1252", "utf-16le"]:
            path = self.save(config.encode(encoding), "market.json")
            self.assert_refused(["replay", self.save(LOG), "--config", path],
                                "market.json, line 1", "not UTF-8")
