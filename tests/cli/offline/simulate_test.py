"""`matcher simulate`."""

from program import ProgramTest, read_csv, run, run_json


def market(rate, distribution):
    return ["--rate", rate, "--patience", "1s", "--distribution", distribution]


class SimulateTest(ProgramTest):
    def test_last_call_beats_the_best_threshold(self):
        for distribution, policies, gain in [
            ("exponential:1", ["utility:4.3", "last-call:6.88,3.44"], 0.17),
            ("uniform:0,1", ["utility:0.92", "last-call:1,0.9"], 0.06),
        ]:
            answer = run_json("simulate", *market(200, distribution), "--policy", *policies,
                              "--duration", 100, "--runs", 4)
            self.assertGreater(answer["results"][1]["gain"], gain)

    def test_log_replays_to_the_same_matches(self):
        log, pairs, matches = (self.folder / name for name in ("log", "pairs", "matches"))
        policies = ["--policy", "utility:1.5", "last-call:3,1"]
        simulated = run_json("simulate", *market("8,5", "exponential:1"), *policies, "--runs", 1,
                             "--duration", 50, "--warmup", 0, "--log", log, "--pairs", pairs)
        run("replay", log, "--utility", "scores", "--pairs", pairs, *policies,
            "--deadlines-known", "--matches", matches)
        for result in simulated["results"]:
            earned = sum(float(row["utility"]) for row in read_csv(matches)
                         if row["policy"] == result["policy"] and float(row["match_time"]) <= 50)
            self.assertAlmostEqual(earned, 50 * result["utility_rate"], 6)

    def test_draws_from_a_sample(self):
        sample = self.write("sample.csv", "utility\n3\n3\n")
        [result] = run_json("simulate", *market(5, f"sample:{sample}"), "--policy", "greedy",
                            "--duration", 100)["results"]
        self.assertAlmostEqual(result["utility_rate"], 3 * result["match_rate"])
        self.assertGreater(result["buyers"]["abandoned_fraction"], 0.1)

    def test_names_a_wrong_call(self):
        greedy = ["--policy", "greedy"]
        self.assert_refused(["simulate", *market(0, "uniform:0,1"), *greedy], "--rate")
        self.assert_refused(["simulate", *market(1, "normal:0,1"), *greedy], "exponential")
        self.assert_refused(["simulate", *market(1, "uniform:0,1")], "--policy")
        self.assert_refused(["simulate", *market(1, "crowding:3"), *greedy,
                             "--log", self.folder / "log"], "crowding")
        self.assertFalse((self.folder / "log").exists())
