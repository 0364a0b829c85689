"""Formulas through a real server: choices, explanations, changes and refusals."""

import sys
from pathlib import Path

import grpc
from program import run, run_json
from rpc import pb

sys.path.append(str(Path(__file__).absolute().parents[1] / "cli" / "served"))
from dispatch_test import BUYER, RIDES, SELLER, ServedMarketTest  # noqa: E402

BY_RATE = RIDES | {"utility": {"formula": "buyer.value * seller.accept_rate"}}


class FormulasTest(ServedMarketTest):
    def test_a_formula_chooses_and_priority_only_orders(self):
        self.start(BY_RATE | {"priority": "buyer.class == 'urgent' ? 100 : 0"})
        self.arrive(0, "rich", BUYER, 40)
        self.arrive(1, "ill", BUYER, 10, agent_class="urgent")
        self.crash()
        self.assertEqual([self.call("ExplainAgent", agent_id=name).place_in_line
                          for name in ("ill", "rich")], [1, 2])
        match = self.arrive(2, "bo", SELLER, attributes={"accept_rate": 0.5}).match
        self.assertEqual((match.buyer_id, match.utility), ("ill", 5))
        self.assertEqual(match.start_time, match.match_time)
        with self.assertRaises(grpc.RpcError) as caught:
            self.arrive(3, "cy", SELLER)
        self.assertEqual(caught.exception.code().name, "INVALID_ARGUMENT")
        self.assertIn("accept_rate", caught.exception.details())

    def test_a_recheck_matches_a_pair_that_time_allows_even_after_a_restart(self):
        self.start(RIDES | {"allow": "seller.tier == 1 || buyer.waited > 30", "recheck": "7s"})
        self.arrive(0, "ann", BUYER, 9)
        self.arrive(0, "bo", SELLER, 1, attributes={"tier": 2})
        self.call("AdvanceTime", 20)
        self.crash()
        why = run_json("explain", "default", "ann", *self.at)
        self.assertEqual((why["reason"], why["ruled_out"]["allow"], why["next_look_time"]),
                         ("WAIT_REASON_NONE_COMPATIBLE", 1, 21))
        self.call("AdvanceTime", 100)
        match = self.events()[-1].matched
        self.assertEqual((match.cause, match.match_time.seconds), (pb.MATCH_CAUSE_RECHECK, 35))

    def test_reads_on_the_servers_clock_are_as_of_now(self):
        self.start({"utility": {"formula": "seller.waited"}, "policy": {"greedy": {}},
                    "recheck": "1h"})
        self.arrive(None, "bo", SELLER)
        first, second = (self.call("FindCandidates", agent={"side": BUYER}, k=1).candidates[0]
                         for _ in range(2))
        self.assertTrue(0 < first.utility < second.utility, (first, second))

    def test_a_score_lapses_and_names_a_visit(self):
        self.start(RIDES | {"utility": {"formula": "has(score) ? score : 1"}, "paused": True})
        token = self.arrive(0, "bo", SELLER).token
        stale = self.arrive(0, "al", BUYER,
                            scores=[{"agent_id": "bo", "utility": 9, "token": token + 7}])
        self.assertEqual(stale.ignored_scores, ["bo"])
        self.arrive(0, "ann", BUYER, scores=[
            {"agent_id": "bo", "utility": 9, "token": token, "ttl": {"seconds": 10}}])
        for second, utility in [(9, 9), (11, 1)]:
            self.call("AdvanceTime", second)
            self.crash()
            self.assertEqual(self.call("ExplainAgent", agent_id="ann").best.utility, utility)
        exported = run("export", "default", "--out", self.folder / "log.csv",
                       "--pairs", self.folder / "pairs.csv", *self.at)
        self.assertIn("ttl", exported.stderr)

    def test_the_utility_changes_once_nobody_lacks_what_it_reads(self):
        self.start(RIDES)
        self.arrive(0, "ann", BUYER, 4)
        self.arrive(0, "bo", SELLER, 5)
        self.arrive(0, "gone", SELLER, 5, ttl={"seconds": 10})
        config = self.call("GetMarket").config
        config.utility.formula = BY_RATE["utility"]["formula"]
        self.assertEqual(self.refusal("UpdateMarket", 1, config=config), "FAILED_PRECONDITION")
        self.assert_refused(["apply", self.write("next.json", BY_RATE), "--dry-run", *self.at],
                            "accept_rate", "bo", status=1)
        self.call("UpdateAgent", 2, agent={"id": "bo", "attributes": {"accept_rate": 0.25}})
        self.assertEqual(self.call("UpdateMarket", 20, config=config).match_count, 1)
        self.crash()
        self.assertEqual(self.call("GetStats").total_utility, 1)
        self.assertEqual(self.call("GetMarket").config, config)

    def test_a_config_file_changes_the_utility_or_stops_the_start(self):
        self.start(RIDES)
        self.arrive(0, "ann", BUYER, 4)
        self.arrive(0, "bo", SELLER, 5)
        self.server.stop()
        self.assert_refused(["serve", "--listen", "127.0.0.1:0", "--data", self.folder / "data",
                             "--config", self.write("next.json", BY_RATE)],
                            "accept_rate", "bo", status=1)
        self.start(RIDES | {"utility": {"formula": "buyer.value * seller.value"}})
        self.assertEqual(self.call("GetStats").total_utility, 20)

    def test_a_bad_formula_is_named(self):
        self.start(RIDES)
        for key, field in [("allow", "allow"), ("priority", "priority"),
                           ("travelTime", "travel_time")]:
            path = self.write("next.json", RIDES | {key: "buyer.value > distanse"})
            self.assert_refused(["apply", path, "--dry-run", *self.at], field, "distanse")
        config = self.call("GetMarket").config
        for formula in ["", "1 +", "1 + " * 2000 + "1", "(" * 1000 + "1" + ")" * 1000]:
            config.utility.formula = formula
            self.assertEqual(self.refusal("UpdateMarket", config=config), "INVALID_ARGUMENT")

    def test_load_sends_what_a_formula_reads(self):
        self.start(RIDES)
        config = self.write("load.json", {
            "utility": {"formula": "buyer.value * seller.accept_rate + dot - distance"},
            "policy": {"greedy": {}}})
        answer = run("load", "--config", config, "--rate", 50, "--duration", "0.2s", *self.at)
        self.assertNotIn("INVALID_ARGUMENT", answer.stdout + answer.stderr)
