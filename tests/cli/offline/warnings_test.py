"""Results that an odd log must not spoil, and the codes of the warnings that come with them."""

import csv
import io
import random
from typing import Any

import logs
from exports import as_csv
from program import ProgramTest, Server, run, run_json

SURPLUS = ["--utility", "surplus:0"]
GREEDY = [*SURPLUS, "--policy", "greedy"]


def agents(count: int = 600) -> list[dict[str, Any]]:
    draw = random.Random(1)
    return [{"id": number, "side": ("buyer", "seller")[number % 2],
             "arrival_time": round(number + draw.random(), 3),
             "patience": round(draw.expovariate(1 / 20), 3),
             "value": 0 if number % 2 else draw.randrange(5, 20)} for number in range(count)]


def coded(answer: dict[str, Any], code: str) -> str:
    return " ".join(text for text, each in zip(
        answer["warnings"], answer["warning_codes"], strict=True) if each == code)


class OwnCarTest(ProgramTest):
    TRIPS = ["--rows", "trips", "--patience", "1h"]

    def test_no_policy_gives_a_rider_the_car_that_ends_its_trip(self) -> None:
        draw = random.Random(1)
        # In quarters of an hour, as some cities publish them, so that many end as they start.
        trips = [{"arrival_time": 900 * (number // 4), "value": draw.randrange(5, 20),
                  "end_time": 900 * (number // 4 + draw.randrange(2))} for number in range(200)]
        policies = ["greedy", "batch:60", "utility:8", "adaptive"]
        with Server() as server:
            for rows in (trips, [trip | {"id": f"t{n}"} for n, trip in enumerate(trips)]):
                call = ["replay", self.write("trips.csv", as_csv(rows)), *self.TRIPS, *SURPLUS,
                        "--matches", "-", "--policy", *policies]
                text = run(*call).stdout
                matches = list(csv.DictReader(io.StringIO(text)))
                self.assertEqual({match["policy"] for match in matches}, set(policies))
                for match in matches:
                    self.assertNotEqual(match["buyer_id"][1:], match["seller_id"][1:])
                self.assertEqual(run(*call, "--server", server.address).stdout, text)

    def test_trips_that_never_overlap_earn_nothing(self) -> None:
        log = self.write("trips.csv", as_csv(
            [{"arrival_time": 1000 * n, "end_time": 1000 * n + 60, "value": 12, "patience": 300}
             for n in range(50)]))
        market = [log, "--rows", "trips", "--patience", "10", *SURPLUS]
        answer = run_json("replay", *market, "--policy", "greedy", "--hindsight")
        self.assertEqual((answer["results"][0]["matches"], answer["hindsight_utility"]), (0, 0))
        for candidate in run_json("calibrate", *market)["candidates"]:
            self.assertEqual(candidate["matches"], 0, candidate["policy"])


class GapsTest(ProgramTest):
    def test_inspect_proposes_a_value_and_keeps_the_rows_that_lack_one(self) -> None:
        rows = [row | {"value": ""} if row["id"] % 10 == 0 else row for row in agents()]
        log = self.write("log.csv", as_csv(rows))
        self.assert_refused(["calibrate", log, *SURPLUS], "line 2", "value is missing")
        flag, value = run_json("inspect", log)["arguments"]
        self.assertEqual(flag, "--value")
        self.assertAlmostEqual(float(value), 12, delta=1)
        answer = run_json("replay", log, flag, value, *GREEDY)
        self.assertEqual(answer["agents"], len(rows))
        self.assertIn(f"taken as {value}", coded(answer, "input"))

    def test_an_agent_with_no_departure_is_like_the_others(self) -> None:
        rows = agents(4000)
        for row in rows:
            departure = row["arrival_time"] + row.pop("patience")
            if row["id"] % 4 != 1:
                row |= {"departure_time": departure, "outcome": "abandoned"}
        log = self.write("log.csv", as_csv(rows))
        [result] = run_json("replay", log, *SURPLUS, "--policy", "utility:99")["results"]
        self.assertEqual(result["sellers"]["abandoned_fraction"], 1)
        self.assertAlmostEqual(result["sellers"]["wait"]["mean"], 20, delta=2)

    def test_no_advice_rests_on_an_empty_patience(self) -> None:
        rows = agents(2000)
        gaps = [row | {"patience": ""} if row["id"] % 4 == 1 else row for row in rows]
        whole, advice = (run_json("calibrate", self.write("log.csv", as_csv(each)), *GREEDY)
                         for each in (rows, gaps))
        self.assertIn("500 of the sellers", " ".join(advice["assumptions"]))
        self.assertAlmostEqual(*(answer["recommended"]["sellers"]["abandoned_fraction"]
                                 for answer in (whole, advice)), delta=0.03)

    def test_inspect_never_proposes_to_skip_what_another_encoding_would_read(self) -> None:
        log = self.folder / "log.csv"
        log.write_bytes(as_csv(agents()).replace("buyer", "Käufer").encode("cp1252"))
        inspection = run_json("inspect", log)
        self.assertEqual((inspection["command"], inspection["arguments"]), (None, []))
        self.assertIn("--encoding", inspection["warnings"][0])
        self.assertEqual(run_json("inspect", log, "--encoding", "cp1252")["buyers"], 300)

    def test_a_distance_between_features_needs_no_config(self) -> None:
        log = self.write("log.csv", as_csv([row | {"f0": row["id"] % 3} for row in agents()]))
        market = [log, "--utility", "surplus:1", "--policy", "greedy"]
        answer = run_json("replay", *market, "--hindsight")
        earned = answer["results"][0]["total_utility"]
        self.assertGreater(answer["hindsight_utility"], earned)
        self.assertEqual(run_json("calibrate", *market)["recommended"]["total_utility"], earned)

    def test_a_stray_date_lowers_no_arrival_rate(self) -> None:
        rows = agents()
        rows.append(rows[0] | {"id": "stray", "arrival_time": 9_000_000})
        answer = run_json("calibrate", self.write("log.csv", as_csv(rows)), *GREEDY)
        for side in ("buyers", "sellers"):
            self.assertAlmostEqual(answer[side]["arrival_rate"], 0.5, delta=0.01)


class ModelTest(ProgramTest):
    MARKET = ["--rate", 20, "--patience", 1, "--distribution"]

    def test_a_short_simulation_still_lets_the_pools_fill(self) -> None:
        answer = run_json("simulate", *self.MARKET, "uniform:0,1", "--policy", "utility:2",
                          "--duration", 10, "--runs", 400)
        self.assertEqual(answer["warnings"], [])
        # Nobody matches, so a full pool holds the rate times the mean patience.
        self.assertAlmostEqual(answer["results"][0]["buyers"]["pool"], 20, delta=0.6)

    def test_an_infinite_mean_has_no_interval(self) -> None:
        answer = run_json("simulate", *self.MARKET, "pareto:1,0.9", "--policy", "greedy",
                          "--duration", 50)
        self.assertIsNone(answer["results"][0]["utility_rate_interval"])
        self.assertIn("infinite mean", coded(answer, "approximate"))

    def test_rates_cannot_tune_under_a_longest_wait(self) -> None:
        config = self.write("market.json", {"utility": {"scores": {}}, "policy": {"greedy": {}},
                                            "maxWait": "1s"})
        self.assert_refused(
            ["calibrate", *self.MARKET, "uniform:0,1", "--config", config], "max_wait")


class CodesTest(ProgramTest):
    def test_each_warning_has_its_code(self) -> None:
        log = self.write("log.csv", "id,side,arrival_time,patience,value,class,accepts\n"
                         "b,buyer,0,9,5,,Van\ns,seller,1,9,0,van,\n")
        answer = run_json("replay", log, *GREEDY, "--patience", 5)
        self.assertEqual(answer["warning_codes"], ["input", "setting", "setting", "no_match"])
        self.assertRegex(coded(answer, "input"), 'line 2 .*"Van".*line 3 .*"van"')
        self.assertIn("never meet", coded(run_json("inspect", log), "input"))
        sample = self.write("sample.csv", "".join(f"{n * n}\n" for n in range(30)) + "NA\n")
        self.assertEqual(set(run_json("fit", sample)["warning_codes"]), {"input", "fit"})

    def test_the_theorys_warnings_have_codes_of_their_own(self) -> None:
        answer = run_json("calibrate", self.write("log.csv", logs.city(2000)), "--utility",
                          "surplus:4", "--policy", "greedy")
        self.assertIn("comes from the agents", coded(answer, "model"))
        self.assertIn("large-market", coded(answer, "theory"))
