"""`matcher replay` in one process: what it prints, writes and refuses."""

import logs
from program import ProgramTest, read_csv, run, run_json


def totals(answer):
    return [(each["policy"], each["total_utility"], each["matches"]) for each in answer["results"]]


class ReplayTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.log = self.write("log.csv", logs.SMALL)

    def call(self, *arguments, log=None, utility="surplus:0"):
        return ["replay", log or self.log, "--utility", utility, "--policy", *arguments]

    def test_compares_policies_in_the_order_given(self):
        answer = run_json(*self.call("utility:5", "greedy", "--policy", "batch:1m", "--hindsight"))
        self.assertEqual(
            totals(answer), [("utility:5", 9, 1), ("greedy", 3, 1), ("batch:60", 0, 0)])
        self.assertEqual(answer["hindsight_utility"], 9)

    def test_tells_people_the_winner_first(self):
        process = run(*self.call("greedy", "utility:5"))
        self.assertRegex(
            process.stdout, r"^utility:5 earned the most.* 200(\.0)?% more than greedy")
        self.assertEqual(process.stderr, "")

    def test_reads_standard_input_named_last(self):
        answer = run_json(
            "replay", "--utility", "surplus:0", "--policy", "greedy", "-", stdin=logs.SMALL)
        self.assertEqual(totals(answer), [("greedy", 3, 1)])

    def test_takes_the_users_own_names(self):
        log = self.write("own.csv", logs.SMALL.replace("value", "fare").replace("buyer", "rider"))
        call = self.call("greedy", "--columns", "value=fare", "--sides", "rider,seller", log=log)
        self.assertEqual(totals(run_json(*call)), [("greedy", 3, 1)])

    def test_scores_come_from_a_pairs_file(self):
        pairs = self.write("pairs.csv", "buyer_id,seller_id,utility\nbob,sam,2.5\n")
        call = self.call("greedy", utility="scores")
        self.assertEqual(totals(run_json(*call, "--pairs", pairs)), [("greedy", 2.5, 1)])
        self.assert_refused(call, "--pairs")

    def test_warnings_stay_out_of_the_json_stream(self):
        call = self.call("last-call:20,1")
        self.assertIn("--deadlines-known", run_json(*call)["warnings"][0])
        self.assertIn("--deadlines-known", run(*call, "--json").stderr)
        answer = run_json(*call, "--deadlines-known")
        self.assertEqual((totals(answer), answer["warnings"]), ([("last-call:20,1", 3, 1)], []))

    def test_writes_each_policys_matches(self):
        path = self.folder / "matches.csv"
        run(*self.call("greedy", "utility:5", "--matches", path))
        self.assertEqual(path.read_text().splitlines(), [
            "buyer_id,seller_id,utility,match_time,policy,start_time",
            "ann,sam,3,1,greedy,1",
            "bob,sam,9,2,utility:5,2",
        ])

    def test_matches_are_possible_and_add_up(self):
        log, path = self.write("vectors.csv", logs.vectors()), self.folder / "matches.csv"
        agents = {row["id"]: row for row in read_csv(log)}
        call = self.call("batch:5", "--matches", path, log=log, utility="dot")
        [result] = run_json(*call)["results"]
        matches = read_csv(path)
        self.assertGreater(len(matches), 100)
        self.assertEqual(len(matches), result["matches"])
        self.assertAlmostEqual(sum(float(m["utility"]) for m in matches), result["total_utility"])
        for match in matches:
            buyer, seller = agents.pop(match["buyer_id"]), agents.pop(match["seller_id"])
            dot = sum(float(buyer[f"f{i}"]) * float(seller[f"f{i}"]) for i in range(4))
            self.assertAlmostEqual(float(match["utility"]), dot, places=4)
            for agent in (buyer, seller):
                wait = float(match["match_time"]) - float(agent["arrival_time"])
                self.assertTrue(0 <= wait <= float(agent["patience"]), match)

    def test_an_id_is_never_a_formula_in_a_spreadsheet(self):
        log, path = self.write("odd.csv", logs.SMALL.replace("ann", "=1+1")), self.folder / "m.csv"
        run(*self.call("greedy", "--matches", path, log=log))
        self.assertEqual(read_csv(path)[0]["buyer_id"], "'=1+1")

    def test_matches_never_overwrite_the_log(self):
        self.assert_refused(self.call("greedy", "--matches", self.log), "overwrite")
        self.assertEqual(self.log.read_text(), logs.SMALL)

    def test_matches_on_standard_output_are_only_csv(self):
        self.assertEqual(run(*self.call("greedy", "--matches", "-")).stdout,
                         "buyer_id,seller_id,utility,match_time,policy,start_time\n"
                         "ann,sam,3,1,greedy,1\n")

    def test_matches_and_json_cannot_share_standard_output(self):
        self.assert_refused(self.call("greedy", "--matches", "-", "--json"), "--json")

    def test_a_wrong_call_has_status_2_and_names_the_cause(self):
        for call, *words in [
            ([], "replay"),
            (["repaly"], "repaly", "replay"),
            (["replay", self.log], "--utility"),
            (self.call("greedy", "--hindsite"), "--hindsite", "--hindsight"),
            (self.call("eager", "--json"), "eager", "greedy"),
            (self.call("batch:0"), "batch:0"),
            (self.call("utility:nan"), "finite"),
            (self.call("greedy", "--seed", "x"), "--seed"),
            (self.call("greedy", utility="cosine"), "cosine", "dot"),
            (self.call("greedy", utility="dot"), "line 2", "features"),
            (self.call("greedy", log=self.folder / "absent.csv"), "absent.csv"),
            (self.call("greedy", "--matches", self.folder / "absent" / "m.csv"), "m.csv"),
        ]:
            with self.subTest(call):
                self.assert_refused(call, *words)

    def test_a_bad_row_is_named_or_skipped(self):
        log = self.write("bad.csv", logs.SMALL.replace("1,10,4", "1,-10,4"))
        call = self.call("greedy", log=log)
        self.assert_refused(call, "bad.csv", "line 3", "patience")
        answer = run_json(*call, "--skip-bad-rows")
        self.assertEqual((totals(answer), answer["skipped_rows"]), ([("greedy", 9, 1)], 1))

    def test_help_and_version_succeed(self):
        self.assertIn("--hindsight", run("replay", "--help").stdout)
        self.assertRegex(run("--version").stdout, r"^matcher \d+\.\d+")
