"""Ready times, travel times and `plan` in `replay`, `calibrate`, `review` and `inspect`."""

import json
import random

from program import ProgramTest, Server, read_csv, run, run_json

LOG = """id,side,arrival_time,ready_time,latest_start_time,duration
van,seller,0,0,5000,
first,buyer,0,1000,1200,600
second,buyer,10,1500,1800,600
late,buyer,20,1500,2300,600
"""
PROMPT = "formula:100 - (start_in - buyer.ready_in) / 60"
TRIPS = ("--sellers-return", "--utility", PROMPT, "--travel-time", "180 * distance")


def deliveries():
    draw = random.Random(8)

    def place():
        return f"{draw.uniform(40, 40.04):.5f},{draw.uniform(20, 20.05):.5f}"

    rows = ["id,side,arrival_time,ready_time,latest_start_time,lat,lon,duration,end_lat,end_lon"]
    rows += [f"c{n},seller,{n % 2 * 9000},,{n % 2 * 9000 + 10500},{place()},,," for n in range(20)]
    for n in range(200):
        time = draw.randrange(18000)
        ready = time + draw.randrange(300, 1200)
        rows.append(f"o{n},buyer,{time},{ready},{ready + 900},{place()},"
                    f"{draw.randrange(300, 700)},{place()}")
    return "\n".join(rows) + "\n"


class ReadyTimesTest(ProgramTest):
    def call(self, policy, *flags):
        return ["replay", self.write("log.csv", LOG), "--utility", PROMPT, "--travel-time", "100",
                *flags, "--policy", policy]

    def matches(self, call):
        path = self.write("matches.csv", "")
        run(*call, "--matches", path)
        return [(row["buyer_id"], round(float(row["match_time"])), round(float(row["start_time"])))
                for row in read_csv(path)]

    def test_nobody_takes_part_before_the_lookahead(self):
        self.assertEqual(self.matches(self.call("greedy")), [("first", 1000, 1100)])
        self.assertEqual(self.matches(self.call("greedy", "--lookahead", "5m")),
                         [("first", 700, 1000)])

    def test_a_plan_commits_late_and_a_seller_is_ready_after_its_job(self):
        call = self.call("plan:60", "--lookahead", "1h", "--sellers-return")
        log = LOG.replace("late,buyer,20,1500,2300", "late,buyer,1000,1500,1699")
        call[1] = self.write("jobs.csv", log.replace("second,buyer,10", "second,buyer,1000"))
        # It must leave at 900 and at 1600, and cannot reach `late` before 1700.
        self.assertEqual(self.matches(call), [("first", 900, 1000), ("second", 1560, 1700)])

    def test_lateness_stands_beside_the_waits(self):
        [result] = run_json(*self.call("greedy"))["results"]
        self.assertEqual(result["buyers"]["lateness"]["mean"], 100)
        self.assertEqual(result["sellers"]["lateness"]["mean"], 1100)
        self.assertEqual(result["buyers"]["wait"]["p99"], 800)
        self.assertIn("mean late", run(*self.call("greedy")).stdout)

    def test_a_ride_is_counted_once(self):
        self.assert_refused(self.call("greedy", "--sellers-return", "--speed", "20"), "--speed")

    def test_inspect_shows_the_columns(self):
        answer = run_json("inspect", self.write("log.csv", deliveries()))
        columns = {column["key"]: column["source"] for column in answer["columns"]}
        for key in ["arrival_time", "ready_time", "latest_start_time"]:
            self.assertEqual(columns[key], key)
        self.assertNotIn("departure_time", columns)

    def test_calibrate_recommends_a_plan_and_its_lookahead(self):
        log, out = self.write("log.csv", deliveries()), self.write("market.json", "")
        base = self.write("base.json", json.dumps({
            "utility": {"formula": PROMPT.split(":")[1]}, "policy": {"greedy": {}},
            "recheck": "60s", "maxWait": "1h", "maxWaitFor": ["buyer"]}))
        best = run_json("calibrate", log, "--config", base, "--sellers-return", "--travel-time",
                        "180 * distance", "--policy", "batch,plan", "--out", out)["recommended"]
        self.assertEqual(best["kind"], "plan")
        self.assertGreater(best["lookahead"], 0)
        with open(out) as file:
            config = json.load(file)
        self.assertEqual(float(config["lookahead"][:-1]), best["lookahead"])
        self.assertEqual((config["travelTime"], config["recheck"], config["maxWaitFor"]),
                         ("180 * distance", "60s", ["SIDE_BUYER"]))
        [replayed] = run_json("replay", log, "--sellers-return", "--config", out)["results"]
        self.assertEqual(replayed["total_utility"], best["total_utility"])

    def test_a_plan_needs_ready_times_to_be_tuned(self):
        log = self.write("log.csv", "id,side,arrival_time\na,buyer,0\nb,seller,1\n")
        self.assert_refused(["calibrate", log, "--utility", "formula:1", "--policy", "plan"],
                            "ready_time")

    def test_a_server_makes_the_same_matches_and_review_replays_them(self):
        call = ["replay", self.write("log.csv", deliveries()), *TRIPS, "--lookahead", "15m",
                "--policy", "plan:60"]
        with Server() as server:
            remote = self.matches(call + ["--server", server.address, "--market", "meals"])
            review = run_json("review", "meals", "--server", server.address, "--policy", "plan")
        self.assertEqual(remote, self.matches(call))
        self.assertGreater(len(remote), 150)
        self.assertEqual(review["present"]["matches"], len(remote))
        self.assertAlmostEqual(review["present"]["total_utility"],
                               review["earned"]["total_utility"], places=3)
