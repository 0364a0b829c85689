"""A trial in a server: kept through a crash, replayed from its export, and judged by review."""

import json
import signal
import urllib.request

import grpc
import logs
import rpc
from adaptive_server_test import arrive, prices
from metrics_test import Metered
from program import ProgramTest, Server, run, run_json
from rpc import pb

SURPLUS = {"surplus": {"distanceCost": 4}}


def config(control, tried, period=100):
    return pb.MarketConfig(
        utility={"surplus": {"distance_cost": 4}}, policy=control, clock=pb.CLOCK_EVENT_TIME,
        default_ttl={"seconds": 30},
        trial=tried and {"policy": tried, "period": {"seconds": period}, "seed": 3})


def matches(stub):
    watch = stub.WatchEvents(pb.WatchEventsRequest(after_sequence=0, stop_at_end=True))
    return [event.matched for answer in watch for event in answer.events
            if event.HasField("matched")]


class TrialTest(ProgramTest):
    def file(self, tried, period="5m"):
        return self.write("trial.json", {"utility": SURPLUS, "policy": {"greedy": {}},
                                         "trial": {"policy": tried, "period": period}})

    def test_each_match_says_whose_turn_it_was(self):
        with Server() as server:
            stub = rpc.connect(server.address)
            stub.CreateMarket(pb.CreateMarketRequest(
                config=config({"greedy": {}}, {"utility_threshold": {"buyer": 8}})))
            arrive(stub, range(1200))
            made = matches(stub)
        arms = {}
        for match in made:
            self.assertEqual(arms.setdefault(match.match_time.seconds // 100, match.arm), match.arm)
        for number in range(0, 12, 2):
            self.assertEqual({arms[number], arms[number + 1]}, {pb.ARM_CONTROL, pb.ARM_TRIAL})
        self.assertGreater(min(m.utility for m in made if m.arm == pb.ARM_TRIAL), 8)
        self.assertLess(min(m.utility for m in made if m.arm == pb.ARM_CONTROL), 2)

    def test_a_crash_changes_no_price_no_decision_and_no_result(self):
        both = config({"adaptive": {}}, {"adaptive": {"max_abandoned": {"buyer": 0.1}}})

        def state(stub):
            return (prices(stub), stub.GetStats(pb.GetStatsRequest()),
                    stub.GetTrial(pb.GetTrialRequest()))

        def play(stub, start, end):
            arrive(stub, range(start, end))
            # The next turn may begin at this very instant, with no event to record it.
            stub.AdvanceTime(pb.AdvanceTimeRequest(event_time={"seconds": end}))

        steps = [0, 250, 400, 500, 600, 930, 1200]
        with Server() as server:
            stub = rpc.connect(server.address)
            stub.CreateMarket(pb.CreateMarketRequest(config=both))
            for span in zip(steps, steps[1:]):
                play(stub, *span)
            expected = state(stub)
        self.assertEqual(expected[2].periods, 12)

        before = None
        for span in zip(steps, steps[1:]):
            # So little is kept that snapshots are taken too.
            with Server("--data", self.folder / "data", "--retain-bytes", 262144) as server:
                stub = rpc.connect(server.address)
                if before is None:
                    stub.CreateMarket(pb.CreateMarketRequest(config=both))
                else:
                    self.assertEqual(state(stub), before)
                play(stub, *span)
                before = state(stub)
                server.stop(signal.SIGKILL)
        self.assertEqual(before, expected)

    def test_starting_and_adopting_a_trial_keeps_what_adaptive_has_learned(self):
        with Server() as server:
            stub = rpc.connect(server.address)

            def change(control, tried):
                stub.UpdateMarket(pb.UpdateMarketRequest(
                    config=config(control, tried, period=10_000), rematch=False,
                    event_time={"seconds": 600}))
                return set(prices(stub).values())

            stub.CreateMarket(pb.CreateMarketRequest(config=config({"adaptive": {}}, None)))
            arrive(stub, range(600))
            # Whichever arm has this turn, one of the two trials gives it to greedy.
            seen = [change({"adaptive": {}}, {"greedy": {}}),
                    change({"greedy": {}}, {"adaptive": {}})]
            self.assertIn({0}, seen)
            self.assertGreater(len(change({"adaptive": {}}, None)), 5)
            with self.assertRaises(grpc.RpcError) as caught:
                stub.GetTrial(pb.GetTrialRequest())
            self.assertEqual(caught.exception.code(), grpc.StatusCode.FAILED_PRECONDITION)

    def test_a_server_an_export_and_a_replay_agree(self):
        log = self.write("log.csv", logs.city(2500))
        for tried in [{"adaptive": {}}, {"batch": {"window": "7s"}}]:
            market = ["--config", self.file(tried, "100s")]
            expected = run("replay", log, *market, "--matches", "-").stdout
            with Server() as server:
                remote = ["--server", server.address]
                served = run_json("replay", log, *market, *remote, "--market", "m", "--matches",
                                  self.folder / "served.csv")["results"][0]["trial"]
                events = self.write("events.csv",
                                    run("export", "m", "--rows", "events", *remote).stdout)
            self.assertEqual((self.folder / "served.csv").read_text(), expected)
            self.assertEqual(
                run("replay", events, "--rows", "events", *market, "--matches", "-").stdout,
                expected)
            local = run_json("replay", log, *market)["results"][0]["trial"]
            self.assertEqual(served["periods"], 12)
            self.assertAlmostEqual(served["lift"], local["lift"])

    def test_review_and_the_status_page_say_what_to_do(self):
        log = self.write("log.csv", logs.city(12_000))
        cases = [({"utilityThreshold": {"buyer": 5}}, "2m", "adopt", "utilityThreshold"),
                 ({"utilityThreshold": {"buyer": 15}}, "2m", "stop", "greedy"),
                 ({"utilityThreshold": {"buyer": 5}}, "20m", "continue", None)]
        for tried, period, verdict, next_policy in cases:
            with Metered() as server:
                remote = ["--server", server.address]
                run("replay", log, "--config", self.file(tried, period), *remote, "--market", "m")
                out = self.folder / f"{verdict}.json"
                answer = run_json("review", "m", *remote, "--out", out)
                text = run("review", "m", *remote).stdout
                early = run_json("review", "m", *remote, "--to", 2400)
                with urllib.request.urlopen(f"http://{server.metrics}/") as page:
                    status = page.read().decode()
            trial = answer["trial"]
            self.assertEqual(trial["verdict"], verdict)
            self.assertEqual(early["trial"]["periods"], 20 if period == "2m" else 2)
            for shown in (text, status):
                self.assertIn(f"{verdict.capitalize()} the trial", shown)
                self.assertIn(f"{trial['lift']:+.1%}", shown)
                self.assertIn("buyers lost", shown)
            self.assertEqual(out.exists(), next_policy is not None)
            if next_policy:
                advised = json.loads(out.read_text())
                self.assertEqual(list(advised["policy"]), [next_policy])
                self.assertNotIn("trial", advised)

    def test_a_wrong_trial_is_refused_by_name(self):
        log = self.write("log.csv", logs.SMALL)
        for tried, period, words in [({}, "5m", "trial: policy must be"),
                                     ({"batch": {"window": "0s"}}, "5m", "trial: policy.batch"),
                                     ({"greedy": {}}, "0s", "trial.period")]:
            self.assert_refused(["replay", log, "--config", self.file(tried, period)], words)
