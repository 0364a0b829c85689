"""The adaptive policy in a server: the same decisions, kept through a crash, and in view."""

import random
import signal
import urllib.request

import logs
import rpc
from metrics_test import Metered, Scrape
from program import ProgramTest, Server, run
from rpc import pb

CONFIG = pb.MarketConfig(utility={"surplus": {"distance_cost": 4}}, policy={"adaptive": {}},
                         clock=pb.CLOCK_EVENT_TIME, default_ttl={"seconds": 90})


def arrive(stub, times):
    for time in times:
        draw = random.Random(time)
        buys = draw.random() < 0.5
        stub.Arrive(pb.ArriveRequest(event_time={"seconds": time}, agent={
            "id": str(time), "side": pb.SIDE_BUYER if buys else pb.SIDE_SELLER,
            "value": draw.lognormvariate(2.3, 0.5) * buys, "metadata": bytes(500),
            "location": {"latitude": draw.gauss(45, 0.01), "longitude": draw.gauss(10, 0.01)}}))


def prices(stub):
    ids = [visit.agent.id for visit in stub.ListAgents(pb.ListAgentsRequest()).visits]
    return {id: stub.GetAgent(pb.GetAgentRequest(agent_id=id)).price for id in ids}


class AdaptiveServerTest(ProgramTest):
    def test_a_server_makes_the_matches_of_a_replay_and_its_export_replays(self):
        market = ["--utility", "surplus:4", "--policy", "adaptive", "--matches", "-"]
        log = self.write("log.csv", logs.city(1500))
        with Server() as server:
            for name, flags in [("hidden", []), ("known", ["--deadlines-known"])]:
                matches = run("replay", log, *market, *flags).stdout
                self.assertGreater(matches.count("\n"), 400)
                remote = ["--server", server.address]
                self.assertEqual(
                    run("replay", log, *market, *flags, *remote, "--market", name).stdout, matches)
                events = self.write("events.csv",
                                    run("export", name, "--rows", "events", *remote).stdout)
                self.assertEqual(run("replay", events, "--rows", "events", *market).stdout, matches)

    def test_a_crash_changes_no_price_and_no_decision(self):
        with Server() as server:
            stub = rpc.connect(server.address)
            stub.CreateMarket(pb.CreateMarketRequest(config=CONFIG))
            arrive(stub, range(1200))
            expected = prices(stub), stub.GetStats(pb.GetStatsRequest())
        self.assertGreater(len(set(expected[0].values())), 10)

        before = {}
        for start in range(0, 1200, 300):
            # So little is kept that snapshots are taken too.
            with Server("--data", self.folder / "data", "--retain-bytes", 262144) as server:
                stub = rpc.connect(server.address)
                if start == 0:
                    stub.CreateMarket(pb.CreateMarketRequest(config=CONFIG))
                self.assertEqual(prices(stub), before)
                arrive(stub, range(start, start + 300))
                before, stats = prices(stub), stub.GetStats(pb.GetStatsRequest())
                server.stop(signal.SIGKILL)
        self.assertEqual((before, stats), expected)

    def test_metrics_give_the_spread_of_prices_and_count_each_solve(self):
        with Metered() as server:
            stub = rpc.connect(server.address)
            stub.CreateMarket(pb.CreateMarketRequest(config=CONFIG))
            arrive(stub, range(400))
            page = Scrape(server.metrics)
        low, median, high = (page("price", side="buyer", percentile=percentile)
                             for percentile in ("10", "50", "90"))
        self.assertTrue(0 <= low < median < high, (low, median, high))
        self.assertGreater(page("solve_seconds_count") + page("late_solves_total"), 5)

    def test_metrics_and_the_status_page_give_the_gain_over_greedy(self):
        greedy = pb.MarketConfig()
        greedy.CopyFrom(CONFIG)
        greedy.policy.greedy.SetInParent()
        totals = []
        for config in (greedy, CONFIG):
            with Metered() as server:
                stub = rpc.connect(server.address)
                stub.CreateMarket(pb.CreateMarketRequest(config=config))
                arrive(stub, range(1500))
                totals.append(stub.GetStats(pb.GetStatsRequest()).total_utility)
                page = Scrape(server.metrics)
                with urllib.request.urlopen(f"http://{server.metrics}/") as answer:
                    status = answer.read().decode()
        self.assertAlmostEqual(page("gain_over_greedy"), totals[1] / totals[0] - 1, delta=0.06)
        self.assertIn(f"+{round(100 * page('gain_over_greedy'), 1):g}%", status)
