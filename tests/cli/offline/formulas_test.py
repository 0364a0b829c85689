"""Formulas in `replay`, `calibrate` and `review`."""

import json
import random

from program import ProgramTest, Server, read_csv, run, run_json

LOG = """id,side,arrival_time,patience,value,rating,attribute.tier
near,seller,0,500,0,0.5,1
best,seller,1,500,0,0.9,2
ann,buyer,10,100,10,,
"""
RATED = "formula:buyer.value * seller.rating"


def rated_market():
    """Sellers differ only in an attribute, and the best are worth keeping for a rich buyer."""
    draw = random.Random(3)
    rows = ["id,side,arrival_time,patience,value,rating"]
    for row in range(1200):
        side = draw.choice(["buyer", "seller"])
        rows.append(f"{row},{side},{row + draw.random():.3f},{draw.expovariate(1 / 60):.2f},"
                    f"{draw.lognormvariate(2, 1):.2f},{draw.random() ** 2:.3f}")
    return "\n".join(rows) + "\n"


class FormulasTest(ProgramTest):
    def call(self, *flags, log=LOG, utility=RATED):
        return ["replay", self.write("log.csv", log), "--utility", utility, *flags,
                "--policy", "greedy"]

    def matches(self, *flags, **options):
        path = self.write("matches.csv", "")
        run(*self.call("--matches", path, *flags, **options))
        return [(row["seller_id"], float(row["utility"]), float(row["match_time"]))
                for row in read_csv(path)]

    def test_a_formula_reads_a_column_by_its_name(self):
        self.assertEqual(self.matches(), [("best", 9, 10)])
        self.assertEqual(self.matches(utility="formula:min(buyer.value, 7, 8)")[0][1], 7)

    def test_allow_rules_pairs_out(self):
        self.assertEqual(self.matches("--allow", "seller.tier == 1"), [("near", 5, 10)])
        [warning] = run_json(*self.call("--allow", "seller.tier == 3"))["warnings"]
        self.assertIn("`allow`", warning)

    def test_priority_chooses_and_totals_ignore_it(self):
        flags = ["--priority", "seller.tier == 1 ? 100 + buyer.waited : 0"]
        self.assertEqual(self.matches(*flags), [("near", 5, 10)])
        answer = run_json(*self.call(*flags, "--hindsight"))
        self.assertEqual((answer["hindsight_utility"], answer["hindsight_is_bound"]), (9, False))

    def test_a_pair_that_waiting_allows_matches_after_the_last_arrival(self):
        flags = ["--allow", "buyer.waited > 30"]
        # The first agent to be looked at after 40 s takes its best mate.
        self.assertEqual(self.matches(*flags), [("best", 9, 41)])
        self.assertEqual(self.matches(*flags, "--recheck", "25s"), [("near", 5, 50)])
        answer = run_json(*self.call(*flags, "--hindsight"))
        self.assertEqual((answer["hindsight_utility"], answer["hindsight_is_bound"]), (9, True))

    def test_rechecks_end_though_nobody_ever_leaves(self):
        log = "id,side,arrival_time,ttl\na,buyer,0,1e9\nb,seller,1,1e9\n"
        call = self.call("--allow", "buyer.waited < 0", log=log, utility="formula:1")
        self.assertEqual(run_json(*call)["results"][0]["matches"], 0)

    def test_a_score_is_an_input(self):
        pairs = self.write("pairs.csv", "buyer_id,seller_id,utility\nann,near,20\n")
        self.assertEqual(self.matches("--pairs", pairs, utility="formula:score * seller.rating"),
                         [("near", 10, 10)])
        self.assertEqual(self.matches("--pairs", pairs, utility="formula:has(score) ? 1 : 2"),
                         [("best", 2, 10)])
        self.assert_refused(self.call(utility="formula:score + 1"), "--pairs")
        self.assert_refused(self.call("--pairs", pairs), "--pairs", "score")

    def test_mistakes_name_their_place(self):
        self.assert_refused(self.call(utility="formula:distanse"), "distance")
        self.assert_refused(self.call("--allow", "1 +"), "allow")
        self.assert_refused(self.call(utility="formula:seller.stars"), "line 2", '"stars"')
        self.assert_refused(self.call(utility="formula:9 - distance"), "location", "distance")
        self.assert_refused(self.call("--recheck", "0"), "recheck")

    def test_fitted_prices_read_the_formulas_attributes(self):
        log, out = self.write("log.csv", rated_market()), self.write("market.json", "")
        answer = run_json("calibrate", log, "--utility", RATED, "--allow", "seller.rating > 0.01",
                          "--policy", "priced", "--out", out)
        self.assertEqual(answer["recommended"]["policy"], "priced")
        with open(out) as file:
            config = json.load(file)
        self.assertEqual(config["allow"], "seller.rating > 0.01")
        model = config["policy"]["priced"]["model"]
        self.assertEqual((model["version"], model["seller"]["attributes"]), (2, ["rating"]))
        [replayed] = run_json("replay", log, "--config", out)["results"]
        self.assertEqual(replayed["total_utility"], answer["recommended"]["total_utility"])
        self.assertTrue(any(unit["weights"][5] for unit in model["seller"]["units"]))

    def test_review_replays_a_market_of_formulas(self):
        with Server() as server:
            [live] = run_json(*self.call("--server", server.address, "--market", "rated",
                                         log=rated_market()))["results"]
            review = run_json("review", "rated", "--server", server.address, "--policy", "priced")
        self.assertAlmostEqual(review["earned"]["total_utility"], live["total_utility"])
        self.assertEqual(review["verdict"], "apply")
        self.assertEqual(review["config"]["utility"], {"formula": RATED.split(":")[1]})
