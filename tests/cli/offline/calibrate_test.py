"""`matcher calibrate`, against the theory's figures and on logs, good and bad."""

import csv
import io
import json
import random

import logs
from program import ProgramTest, real_data, run, run_json

# Two cheap kinds, where the choice of policy is not the point.
QUICK = ("--policy", "greedy,utility")
SURPLUS = ("--utility", "surplus:4")


def from_rates(rate, patience, distribution, *flags):
    return run_json("calibrate", "--rate", rate, "--patience", patience,
                    "--distribution", distribution, *flags)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


class CalibrateCase(ProgramTest):
    def assert_close(self, value, expected, tolerance=0.001):
        self.assertAlmostEqual(value, expected, delta=tolerance * abs(expected))

    def assert_warns(self, answer, words):
        self.assertIn(words, " ".join(answer["warnings"]))


class RatesTest(CalibrateCase):
    def test_asymptotic_figures(self):
        keys = ("utility_threshold", "utility_rate", "population_threshold", "batch_window",
                "upper_bound", "batch_upper_bound")
        for market, figures in {
            (1000, 1, "pareto:1,2"): (42.756, 43756.4, 333.33, 0.76269, 56050, 28644),
            ("2000,1000", 1, "pareto:1,2"): (52.662, 70992.1),
            (1000, 1, "pareto:1,3"): (9.5045, 9761.57, 250, 0.55020),
            (5, 100, "pareto:10,4"): (40.749, 208.94, 100, 43.084),
            (1000, 1, "exponential:1"): (5.56, None, 144.8, None, 7485),
            (1000, 1, "uniform:0,1"): (0.974,),
            (1000, 1, "correlated:0"): (10.97, None, 250),
        }.items():
            theory = from_rates(*market)["asymptotic"]
            for key, figure in zip(keys, figures):
                if figure:
                    with self.subTest(market=market, key=key):
                        self.assert_close(theory[key], figure)

    def test_exact_optima_of_small_markets(self):
        for rate, law, greedy, population, population_rate, threshold, utility_rate in [
            (10, "exponential:1", 14.677, 3, 16.104, 2.077, 21.326),
            ("60,30", "exponential:1", 118.79, None, None, 3.155, 123.55),
            (50, "pareto:1,2", 198.33, 17, 273.64, 9.559, 489.15),
            (10, "uniform:0,1", 6.0044, 2, 6.1846, 0.6937, 6.9853),
            (50, "uniform:0,1", 37.342, 4, 39.519, 0.8427, 42.383),
        ]:
            with self.subTest(rate=rate, law=law):
                answer = from_rates(rate, 1, law)
                finite = answer["finite"]
                self.assert_close(finite["predictions"]["greedy"]["utility_rate"], greedy)
                self.assert_close(finite["utility_threshold"], threshold, 0.005)
                self.assert_close(finite["utility_rate"], utility_rate)
                if population:
                    self.assertEqual(finite["population_threshold"], population)
                    self.assert_close(
                        finite["predictions"]["population"]["utility_rate"], population_rate)
                self.assertRegex(answer["recommended"]["policy"], "^utility:")
                self.assert_warns(answer, "Nothing was replayed")

    def test_greedy_wins_a_tie(self):
        self.assertEqual(from_rates(10, 1, "uniform:-2,-1")["recommended"]["policy"], "greedy")

    def test_undefined_figures_are_null(self):
        for market, words in [((10, 1, "pareto:1,0.8"), "infinite"),
                              ((10, "never", "exponential:1"), "abandon")]:
            answer = from_rates(*market)
            for key in ("population_threshold", "utility_threshold", "utility_rate"):
                self.assertIsNone(answer["asymptotic"][key])
                self.assertIsNone(answer["finite"][key])
            self.assertIsNone(answer["asymptotic"]["batch_window"])
            self.assertIsNone(answer["asymptotic"]["upper_bound"])
            self.assertEqual(answer["recommended"]["policy"], "greedy")
            self.assert_warns(answer, words)

    def test_rescaling_changes_only_the_unit(self):
        plain = from_rates(20, 1, "pareto:1,2")
        for time, unit in [(1e-6, 1e6), (1e6, 1e-6)]:
            answer = from_rates(20 / time, time, f"pareto:{unit},2")
            self.assert_close(answer["asymptotic"]["batch_window"],
                              time * plain["asymptotic"]["batch_window"])
            for theory in ("asymptotic", "finite"):
                for key, factor in dict(population_threshold=1, utility_threshold=unit,
                                        utility_rate=unit / time).items():
                    self.assert_close(answer[theory][key], factor * plain[theory][key])

    def test_limits_have_a_cost_or_cannot_be_met(self):
        chosen = from_rates(50, 1, "pareto:1,2", "--max-abandoned", 0.2)["recommended"]
        self.assertTrue(0.19 < chosen["prediction"]["buyers"]["abandoned_fraction"] <= 0.2)
        self.assert_close(chosen["prediction"]["utility_rate"],
                          489.15 * (1 - chosen["cost_of_limits"]))
        self.assert_warns(from_rates(50, 1, "pareto:1,2", "--max-wait", 0.001), "cannot be met")


class LogTest(CalibrateCase):
    def table(self, rows):
        lines = [rows[0].keys(), *(row.values() for row in rows)]
        return self.write("log.csv", "".join(",".join(map(str, line)) + "\n" for line in lines))

    def test_replay_reads_the_recommendation_back(self):
        config = self.folder / "market.json"
        for text, utility in [(logs.city(), "surplus:4"), (logs.vectors(), "dot")]:
            log = self.write("log.csv", text)
            answer = run_json("calibrate", log, "--utility", utility, "--out", config)
            chosen = answer["recommended"]
            [replayed] = run_json("replay", log, "--config", config)["results"]
            self.assertEqual(replayed["total_utility"], chosen["total_utility"])
            self.assertGreater(chosen["total_utility"], answer["candidates"][0]["total_utility"])
            self.assertEqual(json.loads(config.read_text())["name"], "default")
            self.assertNotIn("last-call", [entry["kind"] for entry in answer["candidates"]])
            self.assert_close(answer["buyers"]["arrival_rate"], 1, 0.2)
            self.assert_close(answer["sellers"]["abandon_rate"], 1 / 30, 0.2)

    def test_last_call_needs_known_deadlines(self):
        call = ["calibrate", self.write("log.csv", logs.vectors()), "--utility", "dot",
                "--policy", "last-call"]
        self.assert_refused(call, "deadlines")
        self.assertEqual(run_json(*call, "--deadlines-known")["recommended"]["kind"], "last-call")

    def test_limits_have_a_cost_or_cannot_be_met(self):
        call = ["calibrate", self.write("log.csv", logs.vectors(2000)), "--utility", "dot", *QUICK]
        chosen = run_json(*call, "--max-abandoned", 0.15)["recommended"]
        for side in ("buyers", "sellers"):
            self.assertLessEqual(chosen[side]["abandoned_fraction"], 0.15)
        self.assertGreater(chosen["cost_of_limits"], 0)
        self.assert_warns(run_json(*call, "--max-wait", 0.001), "cannot be met")

    def test_rescaling_changes_only_the_unit(self):
        def calibrate(time, unit):
            rows = rows_of(logs.city())
            for row in rows:
                for key, factor in dict(arrival_time=time, patience=time, value=unit).items():
                    row[key] = factor * float(row[key])
            return run_json("calibrate", self.table(rows), "--utility", f"surplus:{4 * unit}")

        plain = calibrate(1, 1)
        self.assert_warns(plain, "comes from the agents")
        for time, unit in [(1e-6, 1e6), (1e6, 1e-6)]:
            answer = calibrate(time, unit)
            self.assertEqual(answer["recommended"]["kind"], plain["recommended"]["kind"])
            for group, key, factor in [
                ("recommended", "total_utility", unit), ("tail", "index", 1),
                ("finite", "utility_threshold", unit), ("buyers", "abandon_rate", 1 / time),
            ]:
                self.assert_close(answer[group][key], factor * plain[group][key])
            for scaled, entry in zip(answer["candidates"], plain["candidates"], strict=True):
                self.assert_close(scaled["total_utility"], unit * entry["total_utility"])

    def test_scores_from_a_sparse_pairs_file(self):
        rows, draw = rows_of(logs.city()), random.Random(1)
        pairs = self.write("pairs.csv", "buyer_id,seller_id,utility\n" + "".join(
            f"{buyer['id']},{seller['id']},{draw.paretovariate(2)}\n"
            for buyer in rows if buyer["side"] == "buyer"
            for seller in rows if seller["side"] == "seller" and draw.random() < 0.3))
        market = [self.table(rows), "--pairs", pairs]
        config = self.folder / "market.json"
        answer = run_json("calibrate", *market, "--utility", "scores", "--out", config)
        self.assert_warns(answer, "The pairs file scores only")
        self.assertEqual(answer["tail"]["class"], "heavy")
        self.assertGreater(answer["recommended"]["gain"], 0)
        [replayed] = run_json("replay", *market, "--config", config)["results"]
        self.assertEqual(replayed["total_utility"], answer["recommended"]["total_utility"])

    def test_tiny_logs_fall_back_on_greedy(self):
        for text in (logs.SMALL, logs.SMALL.rsplit("bob")[0]):
            call = ["calibrate", self.write("log.csv", text), "--utility", "surplus:0"]
            answer = run_json(*call)
            self.assertIsNone(answer["tail"]["index"])
            self.assertIsNone(answer["finite"]["utility_threshold"])
            self.assert_warns(answer, "replay alone")
            self.assert_warns(answer, "too short")
            self.assertIn("Use greedy", run(*call).stdout)

    def test_an_infinite_mean_and_no_abandonment_get_warnings(self):
        rows, draw = rows_of(logs.city()), random.Random(1)
        for row in rows:
            row["value"] = draw.paretovariate(0.5) if row["side"] == "buyer" else 0
        self.assert_warns(run_json("calibrate", self.table(rows), *SURPLUS), "infinite mean")
        for row in rows:
            row["departure_time"] = float(row["arrival_time"]) + float(row.pop("patience"))
            row["outcome"] = "matched"
        answer = run_json("calibrate", self.table(rows), *SURPLUS, *QUICK)
        self.assert_warns(answer, "No buyers abandon")

    def test_impossible_logs_are_refused(self):
        for text, words in [
            (logs.SMALL.replace("sam,seller", "sam,buyer"), "no sellers"),
            (logs.SMALL.replace(",100,", ",-100,"), "patience"),
            ("id,side,arrival_time,departure_time,outcome,value\n"
             "sam,seller,5,4,abandoned,1\nann,buyer,6,7,abandoned,4\n", "departure"),
        ]:
            self.assert_refused(
                ["calibrate", self.write("log.csv", text), "--utility", "surplus:0"], words)

    def test_censored_patience_on_an_exchange(self):
        answer = run_json(
            "calibrate", real_data("bitstamp.csv"), "--utility", "surplus:0", "--policy", "greedy")
        # From R's survival package.
        for side, rate, shape, scale, median in [("buyers", 0.0105546, 0.4023, 15.974, 6.181),
                                                 ("sellers", 0.0057860, 0.5150, 51.528, 16.589)]:
            self.assert_close(answer[side]["abandon_rate"], rate)
            self.assert_close(answer[side]["weibull"]["shape"], shape)
            self.assert_close(answer[side]["weibull"]["scale"], scale)
            self.assert_close(answer[side]["median_patience"], median)
            self.assert_warns(answer, f"The patience of {side} is not exponential")
