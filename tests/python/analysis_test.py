"""replay and calibrate on data frames, against the program on files and against plain sums."""

import html
import io
import json
import logging
import random
import re
import sys
from datetime import timedelta

import numpy
import pandas
from program import MATCHER, ProgramTest, run, run_json

sys.path.insert(0, "python")
import matcher  # noqa: E402

logging.getLogger("matcher").addHandler(logging.NullHandler())
ODD_IDS = ["007", "7", "1e3", "NA", "nan", "None", "-", "=1+1", "'=x", "'a", "'", "''-", "@me",
           "a,b", 'say "hi"', "two\nlines", "Total", "é😀", "\\N", "' NA", "true"]


def replay(log=None, **flags):
    return matcher.replay(
        log, program=MATCHER, **{"utility": "surplus:0", "policy": "greedy", **flags})


def pair(**columns):
    return pandas.DataFrame({"id": ["s", "b"], "side": ["seller", "buyer"], "arrival_time": [1, 2],
                             "value": [1, 5], **columns})


class AnalysisTest(ProgramTest):
    def city(self):
        text = run("examples/make_city.py", program=sys.executable).stdout
        text = "".join(text.splitlines(keepends=True)[:400])
        return self.write("city.csv", text), pandas.read_csv(
            io.StringIO(text), float_precision="round_trip")

    def test_random_frames_survive_the_round_trip(self):
        draw = random.Random(1)
        for round_ in range(16):
            ids = draw.choice([ODD_IDS, ODD_IDS, [2**60 + n for n in range(21)], list(range(21))])
            offsets = pandas.to_timedelta(sorted(draw.sample(range(7200 * 10**6), 21)), unit="us")
            start = pandas.Timestamp("2026-10-25 00:00")  # Europe's clocks go back an hour later.
            times = [start + offsets, offsets, offsets.total_seconds(),
                     (start + offsets).tz_localize("UTC").tz_convert("Europe/Paris")][round_ % 4]
            log = pandas.DataFrame({
                "who": pandas.Series(draw.sample(ids, 21), dtype=draw.choice([None, "category"])),
                "side": pandas.Categorical(draw.choices(["buyer", "seller"], k=21)), "at": times,
                "patience": pandas.to_timedelta(
                    draw.choices([None, 1, 250, 900_000, 90_000_000], k=21), unit="ms"),
                "features": [draw.choice([list, tuple, numpy.float32])(
                    [draw.randint(1, 9) / 4, draw.randint(1, 9)]) for _ in range(21)],
                "unused": draw.choices([numpy.nan, pandas.NA, numpy.inf, {"a": 1}], k=21)})
            result = replay(log.set_index("who") if round_ % 3 else log, utility="dot",
                            columns={"id": "who", "arrival_time": "at"}, report=False)

            agents, rows = result.agents.sort_values("line"), log.set_index("who")
            self.assertEqual(list(agents["id"]), list(log["who"]))
            self.assertEqual(list(agents["arrival_time"]), list(log["at"]))
            self.assertEqual(str(agents["arrival_time"].iloc[0]), str(log["at"].iloc[0]))
            for agent in agents[agents["outcome"] == "abandoned"].itertuples():
                self.assertAlmostEqual(agent.wait, rows["patience"][agent.id].total_seconds(), 5)
            self.assertGreater(len(result.matches), 0)
            mates = dict(zip(agents["id"], agents["mate"]))
            for match in result.matches.itertuples():
                buyer, seller = rows.loc[match.buyer_id], rows.loc[match.seller_id]
                self.assertEqual(match.utility, numpy.dot(buyer["features"], seller["features"]))
                self.assertEqual(match.match_time, max(buyer["at"], seller["at"]))
                self.assertEqual(mates[match.buyer_id], match.seller_id)

    def test_a_frame_and_a_path_give_what_the_program_prints(self):
        path, frame = self.city()
        printed = run_json("replay", path, "--utility", "surplus:4", "--policy", "greedy",
                           "utility:5,2", "--hindsight", "--by", "value", "--to", "150",
                           "--abandon-cost", "1,2", "--where", "side=buyer|seller")
        for log in (frame, path):
            result = replay(log, utility="surplus:4", policy=["greedy", "utility:5,2"], by="value",
                            hindsight=True, to=150, abandon_cost=(1, 2), deadlines_known=False,
                            where={"side": ["buyer", "seller"]})
            self.assertEqual(result.json, printed)
            totals = list(result.results["total_utility"])
            numpy.testing.assert_allclose(result.matches.groupby("policy")["utility"].sum(), totals)
            numpy.testing.assert_allclose(
                result.segments.groupby("policy")["total_utility"].sum(), totals)

    def test_calibrate_gives_a_config_that_replays(self):
        path, frame = self.city()
        out = self.folder / "out.json"
        printed = run_json("calibrate", path, "--utility", "surplus:4", "--policy", "utility",
                           "--max-wait", "10m", "--out", out)
        advice = matcher.calibrate(frame, utility="surplus:4", policy="utility", program=MATCHER,
                                   max_wait=timedelta(minutes=10))
        self.assertEqual(advice.config, json.loads(out.read_text()))
        self.assertEqual(advice.warnings, printed["warnings"])
        self.assertEqual(list(advice.results["buyers.wait.p95"]),
                         [each["buyers"]["wait"]["p95"] for each in printed["candidates"]])
        self.assertEqual(len(advice.agents), len(frame))
        again = matcher.replay(frame, config=advice.config, program=MATCHER)
        self.assertEqual(list(again.results["policy"]), [advice.recommended["policy"]])

    def test_separate_frames_and_pairs(self):
        log = pair(id=["007", "7"]).drop(columns="side")
        pairs = pandas.DataFrame({"buyer_id": ["7"], "seller_id": ["007"], "utility": [2.5]})
        result = replay(sellers=log[:1], buyers=log[1:], pairs=pairs, utility="scores")
        self.assertEqual(result.matches.iloc[0].tolist()[:3], ["7", "007", 2.5])

    def test_a_tuple_is_latitude_first_and_a_list_longitude_first(self):
        for places in ([(60, 10), (60, 10.01)], [[10, 60], [10.01, 60]]):
            result = replay(pair(place=places), utility="surplus:1", columns="location=place")
            self.assertAlmostEqual(result.matches["utility"][0], 4 - 1.112 / 2, 3)

    def test_nobody_matches(self):
        result = replay(pair(id=[1, 2], side=["buyer"] * 2,
                             arrival_time=pandas.to_datetime(["2026-01-01"] * 2)))
        self.assertEqual((len(result.matches), result.matches["match_time"].dtype.kind), (0, "M"))
        self.assertEqual(list(result.agents["mate"].isna()), [True, True])
        self.assertIn("no_match", result.warning_codes)

    def test_the_report_stays_inside_its_frame(self):
        result = replay(pair(city=['"></iframe><script>', "x"]), by="city")
        [page] = re.fullmatch(r'<iframe sandbox srcdoc="([^"<>]*)"[^<>]*></iframe>',
                              result._repr_html_()).groups()
        self.assertEqual(html.unescape(page), result.report.html)
        self.assertIn("greedy", page)

    def test_errors_keep_their_messages(self):
        with self.assertRaisesRegex(matcher.Error, 'log, line 2: column "value": "x" is not'):
            replay(pair(value=[1, "x"]))
        with self.assertRaisesRegex(matcher.Error, "the nearest is --hindsight"):
            replay(pair(), hindsihgt=True)
        with self.assertRaisesRegex(TypeError, "DataFrame or a path"):
            replay([1])
        with self.assertRaisesRegex(FileNotFoundError, "Install .*MATCHER_PROGRAM"):
            matcher.replay(pair(), program=self.folder / "none")
