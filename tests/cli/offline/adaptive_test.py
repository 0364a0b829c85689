"""What the adaptive policy earns in markets of many kinds, with no log and no numbers."""

import random

from program import ProgramTest, run, run_json


def market(rates=(1, 1), patience=(100, 100), length=1500, time_unit=1, utility_unit=1, **draws):
    """A log for surplus over two features. A rate may be a function of time, up to 4."""
    draw = random.Random(5)
    fare = draws.get("fare", lambda draw, time: draw.lognormvariate(2.4, 0.5))
    ask = draws.get("ask", lambda draw, time: 0)
    place = draws.get("place", lambda draw: (draw.gauss(0, 1.3), draw.gauss(0, 1.3)))
    stay = draws.get("stay", lambda draw, time, mean: draw.expovariate(1 / mean))
    rows = []
    for side, rate, mean, value in zip(("buyer", "seller"), rates, patience, (fare, ask)):
        time = 0
        while (time := time + draw.expovariate(4)) < length:
            if 4 * draw.random() < (rate(time) if callable(rate) else rate):
                rows.append([time * time_unit, side, stay(draw, time, mean) * time_unit,
                             value(draw, time) * utility_unit, *place(draw)])
    return "id,arrival_time,side,patience,value,f0,f1\n" + "".join(
        ",".join(map(str, [number, *row])) + "\n" for number, row in enumerate(sorted(rows)))


HARD = {
    "thin": dict(rates=(0.02, 0.02), patience=(60, 60), length=50_000),
    "few sellers": dict(rates=(2, 0.5), length=1000),
    "few buyers": dict(rates=(0.3, 1.5), patience=(30, 300)),
    "rush hours": dict(rates=(lambda time: 3 if time % 700 < 200 else 0.3, 1)),
    "sellers dry up": dict(rates=(1, lambda time: 2 if time % 1000 < 300 else 0),
                           patience=(100, 400), length=2000),
    "all alike": dict(fare=lambda draw, time: 10, place=lambda draw: (0, 0)),
    "values alone": dict(ask=lambda draw, time: draw.uniform(0, 12), place=lambda draw: (0, 0)),
    "little to gain": dict(fare=lambda draw, time: 200),
    "huge fares": dict(fare=lambda draw, time: 5 * draw.paretovariate(1.1)),
    "buyers leave at once": dict(patience=(3, 200)),
    "patience shifts": dict(
        stay=lambda draw, time, mean: draw.expovariate(1 / (300 if time % 1000 < 500 else 10))),
}


class AdaptiveTest(ProgramTest):
    def replay(self, log, *flags, cost=4):
        return run_json("replay", self.write("log.csv", log), "--utility", f"surplus:{cost}",
                        *flags)["results"]

    def test_it_is_never_much_worse_than_greedy(self):
        for name, traits in HARD.items():
            for flags in ([], ["--deadlines-known"]):
                with self.subTest(name, flags=flags):
                    greedy, adaptive = self.replay(market(**traits), *flags,
                                                   "--policy", "greedy", "adaptive")
                    self.assertGreater(adaptive["total_utility"], 0.99 * greedy["total_utility"])

    def test_it_has_no_scale_of_its_own(self):
        shares = [
            self.replay(market(time_unit=time, utility_unit=utility), "--hindsight",
                        "--policy", "adaptive", cost=4 * utility)[0]["hindsight_share"]
            for time, utility in [(1, 1), (1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)]]
        self.assertGreater(shares[0], 0.8)
        for share in shares:
            self.assertAlmostEqual(share, shares[0], delta=0.005)

    def test_it_weighs_costs(self):
        [free] = self.replay(market(), "--policy", "adaptive")
        for flag, cost in [("--abandon-cost", 10), ("--wait-cost", 0.1)]:
            greedy, adaptive = self.replay(market(), flag, cost, "--policy", "greedy", "adaptive")
            self.assertGreater(adaptive["net_utility"], greedy["net_utility"], flag)
            self.assertLess(adaptive["sellers"]["abandoned"], free["sellers"]["abandoned"], flag)

    def test_it_holds_a_limit_on_abandonment(self):
        config = self.write("market.json", """{"utility": {"surplus": {"distanceCost": 4}},
            "policy": {"adaptive": {"maxAbandoned": {"buyer": 0.08, "seller": 0.15}}}}""")
        greedy, free, limited = self.replay(market(length=3000), "--policy", "greedy", "adaptive",
                                            "adaptive:0,0.08,0.15")
        self.assertEqual(run_json("replay", self.folder / "log.csv", "--config", config)["results"],
                         [limited])
        for side, limit in [("buyers", 0.08), ("sellers", 0.15)]:
            self.assertGreater(free[side]["abandoned_fraction"], limit + 0.02)
            self.assertLessEqual(limited[side]["abandoned_fraction"], limit)
        self.assertGreater(limited["total_utility"], 1.1 * greedy["total_utility"])

    def test_it_nears_the_best_threshold_in_the_papers_model(self):
        # The thresholds are the exact Markov chain's best.
        for rate, law, threshold in [("10", "exponential:1", 2.077),
                                     ("60,30", "exponential:1", 3.155),
                                     ("50", "uniform:0,1", 0.8427), ("50", "pareto:1,2", 9.559)]:
            best, adaptive = run_json(
                "simulate", "--rate", rate, "--patience", 1, "--distribution", law, "--runs", 2,
                "--duration", 500, "--policy", f"utility:{threshold}", "adaptive")["results"]
            self.assertGreater(adaptive["utility_rate"], 0.97 * best["utility_rate"], law)

    def test_calibrate_tries_it_and_writes_its_config(self):
        log, config = self.write("log.csv", market()), self.folder / "market.json"
        answer = run_json("calibrate", log, "--utility", "surplus:4")
        self.assertIn("adaptive", [entry["kind"] for entry in answer["candidates"]])
        run("calibrate", log, "--utility", "surplus:4", "--policy", "adaptive", "--out", config)
        self.assertEqual(run_json("replay", log, "--config", config)["results"],
                         self.replay(market(), "--policy", "adaptive"))
