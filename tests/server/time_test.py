"""Ready times, plans and places in line, through a real server and across restarts."""

import random
import signal
import statistics
import sys
import time
from collections import Counter
from pathlib import Path

import grpc
from program import read_csv, run, run_json
from rpc import pb

sys.path.append(str(Path(__file__).absolute().parents[1] / "cli" / "served"))
from dispatch_test import BUYER, RIDES, SELLER, ServedMarketTest  # noqa: E402
from metrics_test import Metered, arrival  # noqa: E402

PLAN = RIDES | {"policy": {"plan": {"window": "10s"}}, "travelTime": "25", "lookahead": "1h"}


def at(seconds):
    return {"seconds": int(seconds), "nanos": int(seconds % 1 * 1e9)}


class ReadyTimesTest(ServedMarketTest):
    def state(self, name):
        return pb.AgentState.Name(self.call("GetAgent", agent_id=name).state)

    def test_a_booking_is_scheduled_until_its_lookahead(self):
        self.start(RIDES | {"lookahead": "60s", "travelTime": "100"})
        self.arrive(0, "bo", SELLER, 1)
        self.arrive(0, "ann", BUYER, 9, ready_time=at(1000), ttl=at(30))
        self.crash()
        visit = self.call("GetAgent", agent_id="ann").visit
        self.assertEqual((self.state("ann"), visit.active_time.seconds, visit.deadline.seconds),
                         ("AGENT_STATE_SCHEDULED", 940, 970))
        self.assertEqual(self.call("GetStats").buyers.waiting, 1)
        why = run_json("explain", "default", "ann", *self.at)
        self.assertEqual((why["reason"], why["waited"], why["place_in_line"],
                          why["next_look_time"]), ("WAIT_REASON_SCHEDULED", 0, None, 940))
        self.call("AdvanceTime", 2000)
        self.crash()
        activated, = self.events(kinds=[pb.EVENT_KIND_ACTIVATED])
        self.assertEqual((activated.activated.agent_id, activated.event_time.seconds), ("ann", 940))
        match = self.call("GetAgent", agent_id="ann").match
        self.assertEqual((match.match_time.seconds, match.start_time.seconds), (940, 1040))

        rows = self.folder / "rows.csv"
        run("export", "default", "--out", rows, *self.at)
        self.assertEqual([(row["ready_time"], row["start_time"], row["ttl"])
                          for row in read_csv(rows)], [("", "1040", ""), ("1000", "1040", "30")])

    def test_a_mask_sets_and_removes_the_times(self):
        self.start(RIDES | {"travelTime": "100"})
        self.arrive(0, "ann", BUYER, 9, latest_start_time=at(50), ttl=at(500))
        self.arrive(0, "bo", SELLER, 1)
        self.assertEqual(self.call("ExplainAgent", agent_id="ann").ruled_out.by_start_time, 1)
        self.assertEqual(self.call("GetAgent", agent_id="ann").visit.deadline.seconds, 50)
        self.call("UpdateAgent", 1, agent={"id": "bo", "ready_time": at(300)})
        self.assertEqual(self.state("bo"), "AGENT_STATE_SCHEDULED")
        self.crash()
        self.call("UpdateAgent", 2, agent={"id": "ann"},
                  update_mask={"paths": ["latest_start_time"]})
        self.assertEqual(self.call("GetAgent", agent_id="ann").visit.deadline.seconds, 500)
        match = self.call("UpdateAgent", 3, agent={"id": "bo"},
                          update_mask={"paths": ["ready_time"]}).match
        self.assertEqual(match.start_time.seconds, 103)
        for field in ("ready_time", "latest_start_time"):
            self.assertEqual(self.refusal("Arrive", 4, agent={
                "id": "bad", "side": BUYER, field: {"nanos": -1}}), "INVALID_ARGUMENT")

    def test_a_plan_names_its_mate_and_commits_when_the_seller_must_leave(self):
        self.start(PLAN)
        self.arrive(0, "ann", BUYER, 9, ready_time=at(100))
        self.arrive(0, "bo", SELLER, 1)
        self.call("AdvanceTime", 35)
        why = run_json("explain", "default", "ann", *self.at)
        self.assertEqual((why["reason"], why["best"]["agent_id"]), ("WAIT_REASON_PLANNED", "bo"))
        self.crash()
        self.assertEqual(run_json("status", *self.at)["markets"][0]["policy"], "plan:10")
        self.call("AdvanceTime", 200)
        match = self.events()[-1].matched
        self.assertEqual((match.match_time.seconds, match.start_time.seconds), (70, 100))

    def test_a_decline_gives_a_new_ttl_even_after_the_deadline(self):
        self.start(RIDES)
        self.arrive(0, "ann", BUYER, 9, ttl=at(5))
        match = self.arrive(1, "bo", SELLER, 1).match
        decline = {"match_id": match.id, "return_buyer": True}
        self.assertEqual(self.refusal("DeclineMatch", 20, ttl={"seconds": -1}, **decline),
                         "INVALID_ARGUMENT")
        self.assertTrue(self.call("DeclineMatch", 20, ttl=at(30), **decline).buyer_returned)
        self.crash()
        self.assertEqual(self.call("GetAgent", agent_id="ann").visit.deadline.seconds, 50)

    def test_max_wait_covers_only_the_sides_named(self):
        self.start(RIDES | {"policy": {"utilityThreshold": {"buyer": 99}}, "maxWait": "10s",
                            "maxWaitFor": ["buyer"]})
        self.arrive(0, "bo", SELLER, 1)
        self.arrive(30, "ann", BUYER, 9)
        self.crash()
        self.call("AdvanceTime", 100)
        self.assertEqual(self.events()[-1].matched.match_time.seconds, 40)

    def test_downtime_activates_a_booking_or_expires_it(self):
        self.start({"utility": {"surplus": {}}, "policy": {"greedy": {}}})
        self.arrive(None, "bo", SELLER, 1)
        ready = time.time() + 2
        self.arrive(None, "missed", BUYER, 9, ready_time=at(ready),
                    latest_start_time=at(ready + 0.1))
        self.arrive(None, "patient", BUYER, 5, ready_time=at(ready))
        self.server.stop(signal.SIGKILL)
        if time.time() >= ready:
            self.skipTest("the machine was too slow to stop the server in time")
        time.sleep(ready + 0.2 - time.time())
        self.start()
        self.assertEqual(self.call("GetAgent", agent_id="patient").match.seller_id, "bo")
        self.assertEqual(
            [(event.WhichOneof("kind"), event.after_downtime) for event in self.events()[3:]],
            [("expired", True), ("activated", True), ("matched", True)])

    def test_metrics_count_a_wait_from_activation(self):
        with Metered() as server:
            server.create(travel_time="20", allow="buyer.waited > 7")
            server.stub.Arrive(arrival("bo", "seller", 1, 0))
            server.stub.Arrive(arrival("ann", "buyer", 9, 0, ready_time=at(100)))
            server.stub.AdvanceTime(pb.AdvanceTimeRequest(event_time=at(200)))
            scrape = server.scrape()
        self.assertEqual([scrape("activations_total", side="buyer"),
                          scrape("wait_seconds_sum", side="buyer"),
                          scrape("recheck_matches_total"), scrape("start_delay_seconds_sum")],
                         [1, 10, 1, 20])


class RestartsTest(ServedMarketTest):
    CONFIG = RIDES | {
        "utility": {"formula": "buyer.value - seller.value - 0.1 * start_in"},
        "travelTime": "has(score) ? score : 3.3 * seller.value", "priority": "0.01 * buyer.waited",
        "lookahead": "7.7s", "recheck": "1.3s", "maxWait": "20s", "maxWaitFor": ["buyer"]}

    def play(self, config, crashes=False, lapsing_scores=True):
        """Gives the events of the same random calls."""
        self.setUp()
        self.start(config)
        chance, now = random.Random(3), 1.7e9
        for step in range(240):
            now += chance.expovariate(1)
            ready = now + chance.uniform(0, 25)
            times = {"ready_time": at(ready), "latest_start_time": at(ready + 30 * chance.random()),
                     "ttl": at(chance.uniform(5, 40))}
            agent = {name: value for name, value in times.items() if chance.random() < 0.6}
            agent["scores"] = [{"agent_id": str(step - back), "utility": chance.uniform(0, 9),
                                "ttl": at(chance.uniform(0, 9)) if lapsing_scores else None}
                               for back in (1, 3)]
            name = str(step - chance.randrange(1, 6))
            if step % 5 == 4 and step > 5 and self.call("GetAgent", agent_id=name).state in (
                    pb.AGENT_STATE_WAITING, pb.AGENT_STATE_SCHEDULED):
                self.attempt("UpdateAgent", now, agent={"id": name, **agent},
                             update_mask={"paths": [*{"ready_time", "latest_start_time", *agent}]})
            self.attempt("Arrive", now, agent={"id": str(step), "side": [BUYER, SELLER][step % 2],
                                               "value": chance.uniform(0, [12, 4][step % 2]),
                                               **agent})
            if step % 7 == 6:
                matches = self.events(kinds=[pb.EVENT_KIND_MATCHED])
                self.attempt("DeclineMatch", now, match_id=matches[-1].sequence if matches else 1,
                             return_buyer=True, return_seller=True, ttl=at(chance.uniform(5, 20)))
            if crashes and step % 30 == 29:
                self.crash()
        self.attempt("AdvanceTime", now + 100)
        return self.events()

    def attempt(self, method, now, **fields):
        try:
            self.call(method, event_time=at(now), **fields)
        except grpc.RpcError as error:
            self.assertEqual(error.code().name, "NOT_FOUND", error.details())

    def test_restarts_change_no_decision(self):
        def decisions(events):
            return [(event.sequence, event.WhichOneof("kind"), event.event_time.ToNanoseconds(),
                     event.matched.buyer_id, event.matched.seller_id, event.matched.utility,
                     event.matched.start_time.ToNanoseconds()) for event in events]

        for policy in ({"greedy": {}}, {"plan": {"window": "2.1s"}}):
            config = self.CONFIG | {"policy": policy}
            calm = self.play(config)
            kinds = Counter(event.WhichOneof("kind") for event in calm)
            for kind in ("matched", "activated", "declined", "updated", "expired"):
                self.assertGreater(kinds[kind], 5, kinds)
            self.assertEqual(decisions(self.play(config, crashes=True)), decisions(calm))

    def test_exported_events_replay_to_the_same_matches(self):
        for policy in ({"greedy": {}}, {"plan": {"window": "2.1s"}}):
            events = self.play(self.CONFIG | {"policy": policy}, lapsing_scores=False)
            undone = {event.declined.match_id for event in events}
            standing = [event.matched for event in events
                        if event.HasField("matched") and event.sequence not in undone]
            log, pairs = self.folder / "log.csv", self.folder / "pairs.csv"
            run("export", "default", "--rows", "events", "--out", log, "--pairs", pairs, *self.at)
            result, = run_json("replay", log, "--rows", "events", "--pairs", pairs,
                               "--config", self.folder / "market.json")["results"]
            self.assertEqual(result["matches"], len(standing))
            self.assertAlmostEqual(result["total_utility"],
                                   sum(match.utility for match in standing), delta=1e-4)


class PlaceInLineTest(ServedMarketTest):
    def estimate(self, name):
        why = self.call("ExplainAgent", agent_id=name)
        return why.estimated_wait.ToNanoseconds() / 1e9 if why.HasField("estimated_wait") else None

    def test_thirty_callers_who_join_at_once_are_told_increasing_waits(self):
        self.start(RIDES)
        for second in range(0, 200, 10):
            self.arrive(second, f"agent{second}", SELLER)
            self.arrive(second, f"early{second}", BUYER, 1)
        names = [f"caller{number}" for number in range(30)]
        for name in names:
            self.arrive(190, name, BUYER, 1)
        self.assertEqual([self.call("ExplainAgent", agent_id=name).place_in_line for name in names],
                         list(range(1, 31)))
        for place, name in enumerate(names, 1):
            self.assertAlmostEqual(self.estimate(name), 10 * place, delta=5)
        self.assertIn("number 30 in line", run("explain", "default", names[-1], *self.at).stdout)

    def test_half_of_a_queues_callers_wait_longer_than_they_were_told(self):
        self.start(RIDES)
        chance, now, told = random.Random(1), 0, {}
        for step in range(1500):
            now += chance.expovariate(1)
            side = BUYER if chance.random() < 0.56 else SELLER
            patience = chance.expovariate(1 / 120) if side == BUYER else 0
            answer = self.call("Arrive", event_time=at(now), agent={
                "id": str(step), "side": side, "value": side == BUYER, "ttl": at(patience)})
            if side == BUYER and not answer.HasField("match") and step < 1400:
                wait = self.estimate(str(step))
                # Only those patient enough to find out, which their wait does not depend on.
                if wait is not None and patience > wait:
                    told[str(step)] = now, wait
        ends = {event.matched.buyer_id: event.event_time.ToNanoseconds() / 1e9
                for event in self.events(kinds=[pb.EVENT_KIND_MATCHED])}
        longer = statistics.mean(ends.get(name, now) - start > wait
                                 for name, (start, wait) in told.items())
        print(f"{longer:.1%} of {len(told)} waited longer")
        self.assertGreater(len(told), 400)
        self.assertAlmostEqual(longer, 0.5, delta=0.12)
