"""Replays of real logs, against the totals of an independent implementation."""

import unittest

from program import real_data, run_json

TAXI = ("taxi.csv", "surplus:4")
GLOVE = ("glove.csv", "dot")
NEAR_TIES = 0.003  # The reference computes in doubles throughout, so it may break these otherwise.


class ReferenceTest(unittest.TestCase):
    def replay(self, market, *arguments):
        return run_json("replay", real_data(market[0]), "--utility", market[1], *arguments)

    def check(self, market, expected, *flags):
        results = self.replay(market, *flags, "--policy", *expected)["results"]
        self.assertEqual([result["policy"] for result in results], list(expected))
        for result, (utility, matches) in zip(results, expected.values()):
            with self.subTest(result["policy"]):
                self.assertAlmostEqual(result["total_utility"], utility, delta=NEAR_TIES * utility)
                if matches is not None:
                    self.assertAlmostEqual(result["matches"], matches, delta=NEAR_TIES * matches)

    def check_hindsight(self, market, optimum):
        answer = self.replay(market, "--policy", "greedy", "--hindsight")
        self.assertAlmostEqual(answer["hindsight_utility"], optimum, delta=1e-4 * optimum)

    def test_taxi_on_arrival(self):
        self.check(TAXI, {"greedy": (37615.6, 4934), "population:80": (39229.9, 4635),
                          "utility:5": (46083.6, 4405), "utility:81.6": (903, 5)})

    def test_taxi_in_batches(self):
        self.check(TAXI, {"batch:20": (46555.6, 4721), "batch:10,4.25": (47625.9, 4334)})

    def test_taxi_with_a_last_call(self):
        self.check(TAXI, {"last-call:25,3": (47500, None)}, "--deadlines-known")

    def test_the_adaptive_policy_from_a_cold_start(self):
        for market, optimum, floors in [(TAXI, 54194.0, (0.909, 0.963)),
                                        (GLOVE, 95514.1, (0.829, 0.939))]:
            for flags, floor in zip([[], ["--deadlines-known"]], floors):
                [result] = self.replay(market, *flags, "--policy", "adaptive")["results"]
                self.assertGreaterEqual(result["total_utility"] / optimum, floor, (market, flags))

    def test_the_adaptive_policy_with_couriers_who_come_back(self):
        for flags in [[], ["--deadlines-known"]]:
            threshold, adaptive = self.replay(
                ("meals.csv", "surplus:2"), "--sellers-return", "--speed", 19.2, *flags,
                "--policy", "utility:3", "adaptive")["results"]
            self.assertGreater(adaptive["total_utility"], threshold["total_utility"])

    def test_taxi_in_hindsight(self):
        self.check_hindsight(TAXI, 54194.0)

    def test_glove_on_arrival(self):
        self.check(GLOVE, {"greedy": (69291.8, 4729), "population:10": (71681.2, 4466),
                           "utility:15": (75379.9, 4312)})

    def test_glove_at_the_models_threshold(self):
        # The reference rounds this threshold to 17.9, so its 3,240 matches are those of a slightly
        # lower one. A plain NumPy replay at exactly 17.9 makes 3,229.
        self.check(GLOVE, {"utility:17.9": (65320, 3229)})

    def test_glove_in_batches(self):
        self.check(GLOVE, {"batch:5": (73838.8, 4528), "batch:5,12.75": (75130.5, 4395)})

    def test_glove_with_a_last_call(self):
        self.check(GLOVE, {"last-call:25,12": (86900, None)}, "--deadlines-known")

    def test_glove_in_hindsight(self):
        self.check_hindsight(GLOVE, 95514.1)
