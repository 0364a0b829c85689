"""What formulas and ready times earn on real logs, against an independent implementation."""

import statistics

from program import ProgramTest, read_csv, real_data, run, run_json

DELIVERY = (
    "--sellers-return", "--travel-time", "60 * ceil(distance / 0.32) + 120", "--utility",
    "formula:200 - (start_in - buyer.ready_in) / 60 - 0.3 * (start_in - seller.ready_in) / 60")


class FiguresTest(ProgramTest):
    def deliver(self, name, policy, lookahead):
        """The mean minutes from click to door, and how many orders were not delivered."""
        path = self.write("matches.csv", "")
        run("replay", real_data(name), *DELIVERY, "--policy", policy, "--lookahead", lookahead,
            "--matches", path)
        orders = {row["id"]: row for row in read_csv(real_data(name)) if row["side"] == "buyer"}
        minutes = []
        for match in read_csv(path):
            order, start = orders.pop(match["buyer_id"]), float(match["start_time"])
            self.assertLessEqual(float(order["ready_time"]), start)
            self.assertLessEqual(start, float(order["latest_start_time"]))
            door = start + float(order["duration"]) - 120
            minutes.append((door - float(order["arrival_time"])) / 60)
        return statistics.mean(minutes), len(orders)

    def test_a_plan_delivers_as_fast_as_the_reference(self):
        for name, reference in [("delivery_small.csv", 30.86), ("delivery.csv", 32.05)]:
            with self.subTest(name):
                minutes, undelivered = self.deliver(name, "plan:60", "30m")
                self.assertAlmostEqual(minutes, reference, delta=0.4)
                self.assertEqual(undelivered, 0)

    def test_batches_that_look_ahead_deliver_as_the_reference_does(self):
        for name, reference in [("delivery_small.csv", 31.25), ("delivery.csv", 36.75)]:
            with self.subTest(name):
                self.assertAlmostEqual(self.deliver(name, "batch:60", "15m")[0], reference,
                                       delta=0.4)

    def test_batches_with_no_lookahead_are_no_slower_than_the_reference(self):
        # Utility then depends on whole minutes of travel alone, so ties abound. Broken at random,
        # they spread a SciPy loop's own result over 0.7 minutes.
        for name, reference in [("delivery_small.csv", 39.78), ("delivery.csv", 39.99)]:
            with self.subTest(name):
                self.assertLessEqual(self.deliver(name, "batch:60", "0")[0], reference + 0.4)

    def test_adaptive_prices_a_formula_as_it_does_the_built_in_utility(self):
        # The second is not spelt as a surplus is, so it takes the general path.
        for formula in ["buyer.value - seller.value - 4 * distance",
                        "buyer.value - 4 * distance - seller.value"]:
            with self.subTest(formula):
                answer = run_json("replay", real_data("taxi.csv"), "--utility",
                                  "formula:" + formula, "--policy", "adaptive", "--hindsight")
                self.assertAlmostEqual(answer["hindsight_utility"], 54194.0, delta=5)
                self.assertFalse(answer["hindsight_is_bound"])
                self.assertGreaterEqual(answer["results"][0]["hindsight_share"], 0.905)
