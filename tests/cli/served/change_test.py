"""Changing a live market: apply, rematch, etags, restarts, and the advice of review."""

import json

import logs
from dispatch_test import BUYER, RIDES, SELLER, ServedMarketTest
from program import run, run_json


def threshold(value):
    return RIDES | {"policy": {"utilityThreshold": {"buyer": value, "seller": value}}}


class ApplyTest(ServedMarketTest):
    def apply(self, config, *flags):
        return run_json("apply", self.write("next.json", config), *flags, *self.at)

    def live_threshold(self):
        return self.call("GetMarket").config.policy.utility_threshold.buyer

    def test_ending_a_pause_matches_those_who_wait_however_the_config_comes(self):
        self.start(threshold(20))
        for number, resume in enumerate([
                lambda: self.apply(threshold(5)), lambda: self.crash(threshold(5)),
                lambda: self.call("UpdateMarket", config={
                    "utility": {"surplus": {}}, "policy": {"greedy": {}},
                    "clock": "CLOCK_EVENT_TIME"})]):
            self.apply(threshold(5) | {"paused": True})
            self.arrive(number, "b", BUYER, 10)
            self.arrive(number, "s", SELLER)
            resume()
            self.assertEqual(self.call("GetStats").buyers.matched, number + 1)

    def test_no_rematch_leaves_them_until_it_is_asked_for(self):
        self.start(threshold(20))
        self.arrive(0, "b", BUYER, 10)
        self.arrive(1, "s", SELLER)
        output = run("apply", self.write("next.json", threshold(5)), "--no-rematch",
                     *self.at).stdout
        self.assertIn("policy.utilityThreshold.buyer: 20 -> 5", output)
        self.assertIn("1 buyer and 1 seller wait", output)
        self.assertIn("--rematch", output)
        self.assertEqual(self.call("GetStats").buyers.matched, 0)
        self.assertEqual(self.apply(threshold(5), "--rematch")["matches"], 1)
        self.crash()
        self.assertEqual(self.call("GetStats").buyers.matched, 1)

    def test_a_dry_run_changes_nothing_and_its_etag_guards_the_change(self):
        self.start(threshold(20))
        plan = self.apply(threshold(5), "--dry-run")
        self.assertEqual([change["key"] for change in plan["changes"]],
                         ["policy.utilityThreshold.buyer", "policy.utilityThreshold.seller"])
        self.assertEqual((self.live_threshold(), self.events()), (20, []))
        self.apply(threshold(9))
        self.apply(threshold(20))
        self.assert_refused(["apply", self.write("next.json", threshold(5)), "--etag", plan["etag"],
                             *self.at], "etag", status=1)
        etag = self.call("GetMarket").etag
        self.crash()
        self.apply(threshold(5), "--etag", etag)
        self.assertEqual(self.live_threshold(), 5)

    def test_a_dry_run_refuses_what_the_change_would(self):
        self.start(threshold(20))
        self.arrive(0, "ann", BUYER)
        path = self.write("next.json", RIDES | {"utility": {"dot": {"dimensions": 2}}})
        self.assert_refused(["apply", path, "--dry-run", *self.at], "ann", "features", status=1)

    def test_a_restart_takes_a_config_file_only_if_it_has_changed(self):
        self.start(threshold(20))
        self.apply(threshold(5) | {"paused": True})
        self.crash(threshold(20))
        self.assertEqual((self.live_threshold(), self.call("GetMarket").config.paused), (5, True))
        self.crash(threshold(21))
        self.assertEqual((self.live_threshold(), self.call("GetMarket").config.paused), (21, False))


class ReviewTest(ServedMarketTest):
    CITY = {"utility": {"surplus": {"distanceCost": 4}}, "policy": {"greedy": {}}}

    def play(self, config, log):
        """Gives what the market earned."""
        self.start()
        [result] = run_json("replay", self.write("log.csv", log), "--config", config,
                            "--market", "city", *self.at)["results"]
        return result["total_utility"]

    def tuned(self):
        config = self.folder / "tuned.json"
        run("calibrate", self.write("past.csv", logs.city(4000, seed=2)), "--utility", "surplus:4",
            "--out", config)
        return config

    def test_greedy_is_told_to_change_and_the_advice_comes_true(self):
        earned = self.play(self.write("city.json", self.CITY), logs.city(4000))
        out, report = self.folder / "better.json", self.folder / "review.html"
        review = run_json("review", "city", "--out", out, "--report", report, *self.at)
        self.assertEqual((review["verdict"], review["agents"], review["drifted"]),
                         ("apply", 4000, None))
        for figure in ("earned", "present", "greedy"):
            self.assertAlmostEqual(review[figure]["total_utility"], earned, delta=1e-6 * earned)
        self.assertLess(review["best_other"]["total_utility"], review["hindsight_utility"])
        self.assertIn("Apply ", report.read_text())
        self.assertIn("assumption", review["warning_codes"])
        self.assertFalse({"input", "model", "theory"} & set(review["warning_codes"]), review)
        self.assertEqual(json.loads(out.read_text()), review["config"])
        later = self.write("later.csv", logs.city(4000, seed=3))
        new, old = (run_json("replay", later, "--config", path)["results"][0]["total_utility"]
                    for path in (out, self.folder / "city.json"))
        self.assertAlmostEqual(new / old - 1, review["best_other"]["gain"], delta=0.06)
        self.assertEqual(run_json("apply", out, *self.at)["result"], "updated")

    def test_a_tuned_market_that_has_not_changed_is_kept(self):
        self.play(self.tuned(), logs.city(4000))
        review = run_json("review", "city", *self.at)
        self.assertEqual((review["verdict"], review["drifted"], review["config"]),
                         ("keep", False, None), review["drift"])

    def test_drift_is_named(self):
        header, *rows = (line.split(",") for line in logs.city(4000).splitlines())
        slower = [[*row[:2], str(3 * float(row[2])), *row[3:]] for row in rows]
        self.play(self.tuned(), "".join(",".join(row) + "\n" for row in [header, *slower]))
        review = run_json("review", "city", *self.at)
        self.assertTrue(review["drifted"])
        self.assertIn("arriv", " ".join(review["drift"]))

    def test_a_short_history_is_no_reason_to_change(self):
        self.start(RIDES)
        self.arrive(0, "b", BUYER, 10)
        self.assertIn("too little history", " ".join(
            run("review", "default", *self.at).stdout.split()))
        self.assert_refused(["review", "absent", *self.at], "absent")
