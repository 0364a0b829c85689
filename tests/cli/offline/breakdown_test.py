"""--by, --agents and the groups that are worse off, against sums over the files themselves."""

import csv
import io
import math
import random
from collections import Counter

import logs
from program import ProgramTest, read_csv, real_data, run, run_json

SIDES = {"buyer": "buyers", "seller": "sellers"}


def market(seed, rows=3000, cheap=lambda row: False):
    """Three hours from 22:00. The buyers for whom `cheap` holds are worth 3, and the rest more."""
    draw = random.Random(seed)
    lines = []
    for number, time in enumerate(sorted(draw.uniform(0, 10800) for _ in range(rows))):
        row = {"id": f"a{number}", "side": draw.choice(list(SIDES)),
               "arrival_time": round(79200 + time, 3),
               "patience": round(draw.expovariate(1 / 200), 3),
               "lat": round(draw.uniform(45, 45.03), 5), "lon": round(draw.uniform(10, 10.04), 5),
               "class": draw.choice(["van", "car", "car", "car"]),
               "zone": draw.choice(["2", "10", "north", ""]),
               "duration": round(draw.uniform(10, 60), 1), "value": 0}
        if row["side"] == "buyer":
            row["value"] = 3 if cheap(row) else round(draw.uniform(6, 30), 2)
        lines.append(row)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(lines[0]))
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()


def belongs(segment, row, arrival_time):
    if segment["by"] == "hour":
        return float(arrival_time) // 3600 % 24 == segment["from"]
    if segment["by"] != "value":
        return row[segment["by"]] == segment["name"]
    if segment["name"] == "(no value)":
        return row["side"] == "seller"
    low, high = segment["from"], segment["to"]
    return (row["side"] == "buyer" and (low is None or float(row["value"]) > low)
            and (high is None or float(row["value"]) <= high))


class BreakdownTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.agents = self.folder / "agents.csv"

    def check_segments(self, result, log, abandon_cost=0, wait_cost=0):
        rows = read_csv(log)
        visits = [visit for visit in read_csv(self.agents) if visit["policy"] == result["policy"]]
        for visit in visits:
            self.assertEqual(rows[int(visit["line"]) - 2]["id"], visit["id"])
        for segment in result["segments"]:
            members = [visit for visit in visits
                       if belongs(segment, rows[int(visit["line"]) - 2], visit["arrival_time"])]
            costs = 0
            for side, key in SIDES.items():
                group = [visit for visit in members if visit["side"] == side]
                outcomes = Counter(visit["outcome"] for visit in group)
                figures = segment[key]
                self.assertEqual((figures["arrived"], figures["matched"], figures["abandoned"]),
                                 (len(group), outcomes["matched"], outcomes["abandoned"]))
                self.assertAlmostEqual(figures["utility"],
                                       sum(float(visit["utility"] or 0) for visit in group), 5)
                waits = sorted(float(visit["wait"]) for visit in group if visit["wait"])
                if waits:
                    self.assertAlmostEqual(figures["wait"]["p95"],
                                           waits[math.ceil(0.95 * len(waits)) - 1], 5)
                costs += abandon_cost * outcomes["abandoned"] + wait_cost * sum(waits)
            self.assertAlmostEqual(segment["net_utility"], segment["buyers"]["utility"] - costs, 3)
        for key in ("total_utility", "net_utility", "matches"):
            self.assertAlmostEqual(sum(part[key] for part in result["segments"]), result[key], 5)
        for key in SIDES.values():
            self.assertEqual(sum(part[key]["arrived"] for part in result["segments"]),
                             result[key]["arrived"])

    def test_segments_and_agents_agree_with_the_matches(self):
        matches = self.folder / "matches.csv"
        for seed, by in enumerate(["value", "hour", "zone", "class"] * 2):
            log = self.write("log.csv", market(seed, 1000))
            returning = seed >= 4
            results = run_json(
                "replay", log, "--utility", "surplus:2", "--policy", "utility:8", "batch:60",
                "--abandon-cost", 2, "--wait-cost", 0.01, "--by", by, "--agents", self.agents,
                "--matches", matches, *["--sellers-return"] * returning)["results"]
            self.assertEqual(len(results), 2)
            for result in results:
                self.assertGreater(len(result["segments"]), 1)
                self.check_segments(result, log, abandon_cost=2, wait_cost=0.01)
            visits = read_csv(self.agents)
            self.assertEqual(list(visits[0])[:7],
                             ["id", "line", "side", "outcome", "wait", "mate", "utility"])
            self.assertEqual(sum(visit["visit"] == "1" for visit in visits), 2000)
            self.assertEqual(len(visits) > 2000, returning)
            for side, other in (("buyer", "seller"), ("seller", "buyer")):
                self.assertCountEqual(
                    [(visit["policy"], visit["id"], visit["mate"], visit["utility"])
                     for visit in visits if visit["side"] == side and visit["mate"]],
                    [(match["policy"], match[f"{side}_id"], match[f"{other}_id"], match["utility"])
                     for match in read_csv(matches)])

    def test_agents_of_a_small_log(self):
        log = self.write("log.csv", logs.SMALL.replace("bob", "=1+1") + "eve,buyer,3,,2\n")
        text = run("replay", log, "--utility", "surplus:0", "--policy", "utility:5",
                   "--agents", "-").stdout
        self.assertEqual(text.splitlines()[1:], [
            "sam,2,seller,matched,2,'=1+1,9,utility:5,0,1",
            "ann,3,buyer,abandoned,10,,,utility:5,1,1",
            "'=1+1,4,buyer,matched,0,sam,9,utility:5,2,1",
            "eve,5,buyer,waiting,,,,utility:5,3,1"])

    def test_calibration_breaks_down_its_advice(self):
        log = self.write("log.csv", market(1, 1500))
        advice = run_json("calibrate", log, "--utility", "surplus:4", "--policy", "utility",
                          "--by", "zone", "--agents", self.agents)["recommended"]
        self.assertEqual([part["name"] for part in advice["segments"]], ["2", "10", "north", ""])
        self.assertEqual(len(read_csv(self.agents)), 1500)
        self.check_segments(advice, log)

    def test_names_the_group_that_a_threshold_shuts_out(self):
        for by, name, cheap in [
            ("class", "van", lambda row: row["class"] == "van"),
            ("hour", "23:00", lambda row: row["arrival_time"] // 3600 == 23),
            ("zone", "north", lambda row: row["zone"] == "north"),
            ("area", None, lambda row: row["lat"] > 45.02 and row["lon"] < 10.015),
        ]:
            log = self.write("log.csv", market(2, cheap=cheap))
            arguments = ["replay", log, "--utility", "surplus:0", "--policy", "utility:4",
                         "--by", "zone"]
            groups = [group for group in run_json(*arguments)["results"][0]["worse_off"]
                      if group["side"] == "buyer" and group["by"] != "side"]
            self.assertEqual({group["by"] for group in groups}, {by, "value"})
            count = sum(row["value"] == "3" for row in read_csv(log))
            for group in groups:
                if group["by"] == "area":
                    lat, lon = map(float, group["name"].split(","))
                    self.assertTrue(lat > 45.017 and lon < 10.019, group)
                else:
                    self.assertIn(group["name"], (name, "up to 3"))
                    self.assertEqual((group["agents"], group["served"]), (count, 0))
            self.assertIn(f"serves none of the {count} buyers with a value of up to 3",
                          " ".join(run(*arguments).stdout.split()))

    def test_names_nobody_for_noise(self):
        # A short random batch serves other agents than greedy does, but favours no group.
        for seed in range(10):
            log = self.write("log.csv", market(seed, cheap=lambda row: True))
            [result] = run_json("replay", log, "--utility", "surplus:0", "--policy",
                                "batch-random:5", "--by", "zone")["results"]
            self.assertEqual(result["worse_off"], [])

    def test_a_column_of_ids_gives_a_bounded_answer(self):
        arguments = ["replay", self.write("log.csv", market(1, 1200)), "--utility", "surplus:0",
                     "--policy", "greedy", "--by", "id"]
        segments = run_json(*arguments)["results"][0]["segments"]
        self.assertEqual(len(segments), 1000)
        self.assertEqual(sum(segments[-1][key]["arrived"] for key in SIDES.values()), 201)
        self.assertIn("950 more", run(*arguments).stdout)

    def test_refusals(self):
        log = self.write("log.csv", market(1, 50))
        replay = ["replay", log, "--utility", "surplus:0", "--policy", "greedy"]
        self.assert_refused([*replay, "--by", "zome"], "zome", "zone")
        self.assert_refused([*replay, "--by", ""], "--by")
        self.assert_refused([*replay, "--agents", log], "overwrite")
        self.assert_refused([*replay, "--agents", "-", "--json"], "--agents needs a file")
        self.assert_refused(["replay", self.write("dot.csv", logs.vectors(20)), "--utility", "dot",
                             "--policy", "greedy", "--by", "value"], "value column")

    def test_taxi_threshold_serves_no_cheap_fare(self):
        log = real_data("taxi.csv")
        cheap = sum(row["side"] == "buyer" and float(row["value"]) <= 5 for row in read_csv(log))
        [result] = run_json("replay", log, "--utility", "surplus:4", "--policy", "utility:5",
                            "--by", "value")["results"]
        self.assertIn(f"serves none of the {cheap:,} buyers with a value of up to 5",
                      result["worse_off"][0]["message"])
        cheapest = result["segments"][0]
        self.assertEqual(
            (cheapest["to"], cheapest["buyers"]["arrived"], cheapest["buyers"]["matched"]),
            (5, cheap, 0))
