"""What `calibrate` promises from a log is what the true market then earns.

MATCHER_FULL=1 runs 20 seeds of each case, and judges the intervals too.
"""

import json
import os
import random

import logs
import platforms
from exports import as_csv
from program import ProgramTest, Server, read_csv, real_data, run, run_json

FULL = bool(os.environ.get("MATCHER_FULL"))
SURPLUS = ["--utility", "surplus:4"]


class PromiseTest(ProgramTest):
    def files(self, name, texts):
        log, *pairs = [self.write(f"{name}{i}.csv", text) for i, text in enumerate(texts)]
        return [log, *(["--pairs", *pairs] if pairs else [])]

    def assert_advice_holds(self, case, least_gain, assumption):
        config = self.folder / "market.json"
        covered = []
        for seed in range(1, 21 if FULL else 2):
            truth, log = case(seed)
            advice = run_json("calibrate", *self.files("log", log), "--out", config,
                              *(["--utility", "scores"] if len(log) > 1 else SURPLUS))
            deployed, greedy = run_json("replay", *self.files("truth", truth), "--config", config,
                                        "--policy", "greedy")["results"]
            stated = advice["recommended"]
            gain = deployed["total_utility"] / greedy["total_utility"] - 1
            with self.subTest(seed=seed, policy=stated["policy"]):
                self.assertGreaterEqual(gain, least_gain)
                self.assertAlmostEqual(stated["gain"], gain, delta=max(0.05, gain / 5))
                self.assertAlmostEqual(stated["buyers"]["abandoned_fraction"],
                                       deployed["buyers"]["abandoned_fraction"], delta=0.05)
                self.assertEqual(stated["basis"], "assumed")
                self.assertIn(assumption, " ".join(advice["assumptions"]))
            covered.append(stated["gain_interval"][0] <= gain <= stated["gain_interval"][1])
        if FULL:
            self.assertGreaterEqual(sum(covered), 0.9 * len(covered))

    def test_coarse_arrivals(self):
        self.assert_advice_holds(platforms.coarse_arrivals, 0.12, "steps of")

    def test_coarse_outcomes(self):
        self.assert_advice_holds(platforms.coarse_outcomes, 0.12, "steps of")

    def test_patience_that_was_never_seen(self):
        self.assert_advice_holds(platforms.served_at_once, -0.005, "--patience")

    def test_a_timeout_for_each_side_and_class(self):
        self.assert_advice_holds(platforms.timeouts, 0.1, 'after about 30 s for "a", 90 s for "b"')

    def test_pairs_that_never_met(self):
        self.assert_advice_holds(platforms.unmet_pairs, 0.1, "never met")


class RandomLogsTest(ProgramTest):
    """Markets, old policies and biases composed at random, judged on the true agents."""

    def judge(self, agents, rows):
        """Returns the recommendation, after checking it if it states a gain."""
        config = self.folder / "market.json"
        stated = run_json("calibrate", self.write("log.csv", as_csv(rows)), *SURPLUS, "--out",
                          config, *([] if FULL else ["--policy", "adaptive"]))["recommended"]
        if stated["gain"] is None:
            self.assertEqual(stated["basis"], "unsupported")
            self.assertEqual(json.loads(config.read_text())["trial"]["policy"], {"adaptive": {}})
            return stated
        deployed, greedy, adaptive = (result["total_utility"] for result in run_json(
            "replay", self.write("truth.csv", as_csv(agents)), "--config", config,
            "--policy", "greedy", "adaptive:1")["results"])
        gain = deployed / greedy - 1
        self.assertLessEqual(stated["gain"], gain + max(0.05, gain / 5))
        self.assertGreaterEqual(deployed, max(greedy, 0.96 * adaptive))
        return stated

    def test_a_biased_log_promises_no_more_than_the_market_earns(self):
        for seed in range(20 if FULL else 3):
            agents, rows, names = platforms.random_log(seed, biased=True)
            with self.subTest(seed=seed, made_by=names):
                self.judge(agents, rows)

    def test_an_unbiased_log_gets_a_gain(self):
        for seed in range(20 if FULL else 1):
            with self.subTest(seed=seed):
                agents, rows, _ = platforms.random_log(seed, biased=False)
                self.assertIsNotNone(self.judge(agents, rows)["gain"])

    def test_patience_is_fitted_by_period(self):
        night = platforms.city(1, (0.03, 0.04), (400, 900), seconds=20_000)
        day = [agent | {"id": f"d{agent['id']}", "arrival_time": agent["arrival_time"] + 20_000}
               for agent in platforms.city(2, (0.5, 0.45), (30, 60), seconds=2000)]
        truth, log = (run_json("replay", self.write("log.csv", as_csv(rows)), *SURPLUS, "--policy",
                               "utility:9")["results"][0]
                      for rows in (night + day, platforms.logged(night + day)))
        self.assertAlmostEqual(log["total_utility"] / truth["total_utility"], 1, delta=0.03)


class UnsupportedTest(ProgramTest):
    AGENTS = platforms.city(1, seconds=1200)

    def calibrate(self, rows, *flags):
        return run_json("calibrate", self.write("log.csv", as_csv(rows)), *SURPLUS, "--policy",
                        "greedy", *flags)

    def assert_asks(self, advice, words):
        self.assertEqual(advice["recommended"]["basis"], "unsupported")
        self.assertIn(words, " ".join(misfit["question"] for misfit in advice["misfits"]))

    def test_batches_fall_on_ticks_and_late_stamps_do_not(self):
        past = self.calibrate(platforms.batched(self.AGENTS, 20))["past"]
        self.assertTrue(past["reproduced"] and past["policy"].startswith("batch:20"), past)
        draw = random.Random(1)
        late = platforms.delayed(platforms.logged(self.AGENTS), "matched",
                                 lambda: draw.uniform(0, 20))
        self.assert_asks(self.calibrate(late), "stamped when it is made")

    def test_latency_whole_seconds_and_the_usual_dispatch_rules_do_no_harm(self):
        def nearest(buyer, seller):
            return 1000 + platforms.surplus(buyer, seller) - buyer["value"]

        def oldest(buyer, seller):
            return 1e6 - buyer["arrival_time"] - seller["arrival_time"]

        draw, greedy = random.Random(1), platforms.logged(self.AGENTS)
        for rows in (platforms.delayed(greedy, "matched", lambda: draw.uniform(0, 0.3)),
                     platforms.cut(greedy, 1), platforms.logged(self.AGENTS, nearest),
                     platforms.logged(self.AGENTS, oldest)):
            self.assertEqual(self.calibrate(rows)["misfits"], [])

    def test_missing_rows(self):
        rows, draw = platforms.logged(platforms.city(1)), random.Random(1)
        self.assert_asks(self.calibrate([row for row in rows if draw.random() < 0.5]), "a sample")
        for kept in (0, 0.05):
            self.assert_asks(self.calibrate([row for row in rows if row["outcome"] == "matched"
                                             or draw.random() < kept]), "not served")

    def test_a_change_within_the_log(self):
        rows = platforms.logged(platforms.city(1), lambda buyer, seller: (
            platforms.surplus(buyer, seller) - 9 * (1200 < buyer["arrival_time"] < 1450)))
        self.assertEqual(self.calibrate(rows)["recommended"]["basis"], "unsupported")

    def test_times_of_which_some_are_rounded_are_jittered(self):
        draw = random.Random(1)
        for share in (0.3, 0.97):
            rows = [platforms.cut([agent], 60 if draw.random() < share else 1)[0]
                    for agent in self.AGENTS]
            self.assertIn("steps of 60 s", self.calibrate(rows)["assumptions"][0])
        opening = [agent | {"arrival_time": max(agent["arrival_time"], 300)}
                   for agent in self.AGENTS]
        self.assertEqual(self.calibrate(opening)["assumptions"], [])

    def test_trips_that_replay_cannot_serve(self):
        draw = random.Random(1)
        trips = [{"arrival_time": start, "end_time": start + draw.uniform(60, 300), "value": 10}
                 for start in (draw.uniform(0, 7200) for _ in range(2000))]
        call = ["--rows", "trips", "--utility", "surplus:0", "--patience", "3m,5m"]
        whole, sample = (run_json("calibrate", self.write("trips.csv", as_csv(rows)), *call,
                                  "--policy", "greedy") for rows in (trips, trips[:30]))
        self.assertEqual(whole["recommended"]["basis"], "assumed")
        self.assert_asks(sample, "a sample of the trips")

    def test_a_gain_that_needs_a_patience_that_nothing_shows(self):
        log = self.write("log.csv", as_csv([agent | {"patience": ""} for agent in self.AGENTS]))
        self.assert_asks(run_json("calibrate", log, *SURPLUS, "--policy", "adaptive"), "--patience")

    def test_it_states_no_gain_and_writes_a_trial(self):
        rows = [row for row in platforms.logged(self.AGENTS) if row["outcome"] == "matched"]
        config, report = self.folder / "market.json", self.folder / "report.html"
        advice = self.calibrate(rows, "--out", config, "--report", report, "--max-abandoned", 0.2)
        for result in (advice["recommended"], *advice["candidates"]):
            self.assertEqual((result["gain"], result["gain_interval"]), (None, None))
        self.assertEqual(advice["frontier"], [])
        written = json.loads(config.read_text())
        self.assertEqual((written["policy"], written["trial"]["policy"]), (
            {"greedy": {}}, {"adaptive": {"maxAbandoned": {"buyer": 0.2, "seller": 0.2}}}))
        self.assertIn("No gain can be promised", report.read_text())
        self.assertNotIn("more than greedy", report.read_text())

    def test_a_trial_is_against_greedy_or_the_configs_policy(self):
        log, out = self.write("log.csv", as_csv(self.AGENTS)), self.folder / "out.json"
        control = {"batch": {"window": "5s"}}
        base = self.write("base.json", json.dumps(
            {"utility": {"surplus": {"distanceCost": 4}}, "policy": control}))
        for market, kind in ((SURPLUS, "greedy"), (["--config", base], "batch")):
            run("calibrate", log, *market, "--policy", "utility", "--trial", "--out", out)
            written = json.loads(out.read_text())
            self.assertEqual((list(written["policy"]), list(written["trial"]["policy"])),
                             ([kind], ["utilityThreshold"]))
        run("calibrate", log, "--config", out, "--policy", "utility", "--out", out)
        self.assertNotIn("trial", json.loads(out.read_text()))


class EvidenceTest(ProgramTest):
    def calibrate(self, rows, *flags):
        return run_json("calibrate", self.write("log.csv", as_csv(rows)), *SURPLUS,
                        *(flags or ["--policy", "utility"]))

    def test_a_log_that_gives_patience_is_measured(self):
        advice = self.calibrate(platforms.city(1, seconds=600))
        self.assertEqual((advice["recommended"]["basis"], advice["assumptions"], advice["past"]),
                         ("measured", [], None))

    def test_nobody_is_made_to_wait_on_no_evidence(self):
        rows = [agent | {"patience": ""} for agent in platforms.city(1, seconds=600)]
        advice = self.calibrate(rows)
        self.assertEqual(advice["recommended"]["total_utility"],
                         advice["candidates"][0]["total_utility"])
        self.assertIn("--patience", advice["assumptions"][0])
        advice = self.calibrate(rows, "--policy", "utility", "--patience", "60")
        self.assertGreater(advice["recommended"]["gain"], 0.1)
        self.assertEqual(advice["recommended"]["basis"], "assumed")

    def test_the_past_is_replayed_first(self):
        agents = platforms.city(1, seconds=1200)
        past = self.calibrate(platforms.logged(agents))["past"]
        self.assertEqual((past["policy"], past["reproduced"]), ("greedy", True))
        self.assertEqual(past["logged"]["buyers"]["matched_fraction"],
                         past["replayed"]["buyers"]["matched_fraction"])
        past = self.calibrate(platforms.logged(agents, threshold=7))["past"]
        self.assertAlmostEqual(float(past["policy"].removeprefix("utility:")), 7, delta=1)

        # This platform served only the north, which the utility does not know.
        rows = platforms.logged(agents, lambda buyer, seller: seller["lat"] * (buyer["lat"] > 0))
        rows += [row | {"id": f"x{row['id']}", "outcome": "matched"}
                 for row in rows if row["outcome"] == "abandoned" and row["side"] == "buyer"]
        report = self.folder / "report.html"
        output = run("calibrate", self.write("log.csv", as_csv(rows)), *SURPLUS, "--policy",
                     "greedy", "--report", report).stdout
        self.assertTrue(output.startswith("Replay cannot reproduce"), output)
        page = report.read_text()
        self.assertLess(page.index("cannot reproduce"), page.index("To deploy it"))

    def test_thin_evidence_and_repeats_get_warnings(self):
        rows = [row | {"outcome": "matched"}
                for row in platforms.logged(platforms.city(1, seconds=99))]
        rows[0]["outcome"] = "abandoned"
        warnings = run("replay", self.write("log.csv", as_csv(rows + rows[5:8])), *SURPLUS,
                       "--policy", "greedy").stderr
        self.assertIn("rests on only 1 abandonment", warnings)
        self.assertIn("2 more rows: the row repeats an earlier one whole", warnings)

    def test_last_call_is_tuned_on_the_deadlines_that_the_server_will_have(self):
        agents = [agent | {"ttl": 60} for agent in platforms.city(1, seconds=1200)]
        rows = platforms.logged(agents, timeout=lambda agent: 60)
        plain, told = (self.calibrate(rows, "--policy", "last-call", *flag)["candidates"][1]
                       for flag in ([], ["--deadlines-known"]))
        self.assertEqual(plain, told)


class CostsTest(ProgramTest):
    def test_net_utility_has_each_sides_costs(self):
        [result] = run_json(
            "replay", self.write("log.csv", logs.SMALL), "--utility", "surplus:0", "--policy",
            "utility:5", "--abandon-cost", "2,100", "--wait-cost", "0.1,0.25")["results"]
        # ann waits 10 s and gives up, and sam waits 2 s for bob.
        self.assertEqual((result["total_utility"], result["net_utility"]), (9, 9 - 2 - 1 - 0.5))

    def test_costs_make_the_advice_let_go_of_fewer(self):
        log = self.write("log.csv", as_csv(platforms.city(1, seconds=1500)))
        free, dear = self.folder / "free.json", self.folder / "dear.json"
        costs = ["--abandon-cost", "8,0", "--wait-cost", "0.03"]
        run("calibrate", log, *SURPLUS, "--policy", "priced", "--out", free)
        run("calibrate", log, *SURPLUS, "--policy", "priced", "--out", dear, *costs)
        self.assertEqual(json.loads(dear.read_text())["costs"],
                         {"abandon": {"buyer": 8, "seller": 0},
                          "wait": {"buyer": 0.03, "seller": 0.03}})
        other = self.write("other.csv", as_csv(platforms.city(2)))
        [blind] = run_json("replay", other, "--config", free, *costs)["results"]
        aware, greedy = run_json("replay", other, "--config", dear, "--policy", "greedy")["results"]
        self.assertGreater(aware["net_utility"], max(blind["net_utility"], greedy["net_utility"]))
        self.assertLess(aware["buyers"]["abandoned"], blind["buyers"]["abandoned"])

    def test_costs_lower_the_models_threshold(self):
        market = ["--rate", 50, "--patience", 1, "--distribution", "exponential:1"]
        free, dear = (run_json("calibrate", *market, *costs)["recommended"]["policy"]
                      for costs in ([], ["--abandon-cost", 3]))
        nets = [result["net_utility_rate"] for result in run_json(
            "simulate", *market, "--abandon-cost", 3, "--runs", 2,
            "--policy", free, dear)["results"]]
        self.assertGreater(nets[1], nets[0])

    def test_the_frontier_has_a_policy_within_a_point_that_its_flags_select(self):
        log = self.write("log.csv", as_csv(platforms.city(1, seconds=1500)))
        call = ["calibrate", log, *SURPLUS]
        advice = run_json(*call)
        greedy = advice["candidates"][0]
        [gentle] = [point for point in advice["frontier"] if point["within_one_point"]]
        self.assertGreater(len(advice["frontier"]), 3)
        self.assertGreater(gentle["gain_on_log"], 0.03)
        for side in ("buyers", "sellers"):
            self.assertLessEqual(
                gentle[side]["abandoned_fraction"], greedy[side]["abandoned_fraction"] + 0.01)
        chosen = run_json(*call, *gentle["arguments"])["recommended"]
        self.assertEqual(chosen["total_utility"], gentle["total_utility"])


class ReturnsTest(ProgramTest):
    def test_a_seller_comes_back_where_the_job_ends_until_its_shift_does(self):
        km = 1 / 111.19508
        log = self.write("log.csv",
                         "id,side,arrival_time,patience,value,lat,lon,duration,end_lat,end_lon\n"
                         f"s,seller,0,300,0,0,9,,,\na,buyer,10,999,20,{km},9,50,{5 * km},9\n"
                         f"b,buyer,20,999,9,{5 * km},9,200,,\nc,buyer,30,999,8,{5 * km},9,1,,\n")
        matches = self.folder / "matches.csv"
        answer = run_json("replay", log, *SURPLUS, "--policy", "greedy", "--sellers-return",
                          "--speed", 36, "--hindsight", "--matches", matches)
        self.assertEqual([(row["buyer_id"], round(float(row["match_time"])),
                           round(float(row["utility"])))
                          for row in read_csv(matches)], [("a", 10, 16), ("b", 160, 9)])
        self.assertIsNone(answer["hindsight_utility"])

    def test_a_server_makes_the_same_matches(self):
        rows = [agent | ({"patience": 400} if agent["side"] == "seller"
                         else {"duration": n % 3 * 20})
                for n, agent in enumerate(platforms.city(1, (0.5, 0.05), seconds=900))]
        call = ["replay", self.write("log.csv", as_csv(rows)), *SURPLUS, "--sellers-return",
                "--matches", "-", "--deadlines-known",
                "--policy", "greedy", "batch:7", "last-call:9,1"]
        with Server() as server:
            for speed in ([], ["--speed", 90]):
                matches = run(*call, *speed).stdout
                self.assertGreater(matches.count("batch:7"), 100)
                self.assertEqual(run(*call, *speed, "--server", server.address).stdout, matches)

    def test_meal_deliveries(self):
        market = [real_data("meals.csv"), "--utility", "surplus:2", "--sellers-return",
                  "--speed", 19.2]
        policies = ["greedy", "utility:3", "utility:5"]
        results = run_json("replay", *market, "--policy", *policies)["results"]
        for result, reference in zip(results, [19_418.1, 21_204.2, 20_516.5]):
            self.assertAlmostEqual(result["total_utility"] / reference, 1, delta=0.005)
        advice = run_json("calibrate", *market, "--policy", "utility")["recommended"]
        self.assertGreater(advice["total_utility"], 21_100)


class MemoryTest(ProgramTest):
    def test_running_out_of_memory_is_an_error_and_no_crash(self):
        rows = "".join(f"{n},buyer,{n},1\n" for n in range(500_000))
        complaint = run("replay", self.write("log.csv", "id,side,arrival_time,value\n" + rows),
                        "--utility", "surplus:0", "--policy", "greedy", status=1,
                        under=["prlimit", f"--data={100 << 20}"]).stderr
        self.assertIn("out of memory", complaint)
