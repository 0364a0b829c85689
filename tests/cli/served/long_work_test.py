"""Calls go between the slices of a rematch, a wave or a large batch, and nothing is lost by it."""

import itertools
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
from dispatch_test import BUYER, SELLER, ServedMarketTest
from program import eventually, read_csv, run
from rpc import pb

PAIRS = 15_000
GREEDY = {"utility": {"surplus": {"distanceCost": 1}}, "policy": {"greedy": {}}}
PATIENT = GREEDY | {"policy": {"utilityThreshold": {"buyer": 1e6}}}


class LongWorkTest(ServedMarketTest):
    def setUp(self):
        super().setUp()
        self.random, self.numbers = random.Random(1), itertools.count()
        self.threads = self.enterContext(ThreadPoolExecutor(1))

    def agent(self):
        number = next(self.numbers)
        return {"id": f"a{number}", "side": (BUYER, SELLER)[number % 2],
                "value": (100, 0)[number % 2] + self.random.random(),
                "location": {"latitude": self.random.uniform(40.6, 40.9),
                             "longitude": self.random.uniform(-74.1, -73.8)}}

    def fill(self, pairs=PAIRS, second=None):
        for _ in range(pairs // 500):
            self.call("WriteMany", second,
                      writes=[{"arrive": {"agent": self.agent()}} for _ in range(1000)])

    def resume(self, **fields):
        config = self.call("GetMarket").config
        config.paused = False
        return self.threads.submit(self.call, "UpdateMarket", config=config, **fields)

    def waiting(self):
        return self.call("GetStats").buyers.waiting

    def trade_until(self, done):
        while not done():
            agent = self.agent()
            self.call("Arrive", agent=agent)
            if self.random.random() < 0.3:
                self.call("Withdraw", agent_id=agent["id"])

    def assert_went_between_and_replays(self, config, cause, least=PAIRS / 2):
        events = self.events()
        work = [event.sequence for event in events if event.matched.cause == cause]
        self.assertGreater(len(work), least)
        between = {event.WhichOneof("kind") for event in events[work[0]:work[-1]]}
        self.assertLessEqual({"arrived", "deferred"}, between)
        log, matches = self.folder / "log.csv", self.folder / "matches.csv"
        run("export", "default", "--rows", "events", "--out", log, *self.at)
        run("replay", log, "--rows", "events", "--config", self.write("replayed.json", config),
            "--matches", matches)
        undone = {event.declined.match_id for event in events}
        served = {(event.matched.buyer_id, event.matched.seller_id) for event in events
                  if event.HasField("matched") and event.sequence not in undone}
        replayed = {(row["buyer_id"], row["seller_id"]) for row in read_csv(matches)}
        self.assertEqual(len(served ^ replayed), 0)
        self.crash()
        self.assertEqual(self.events(), events)

    def test_writes_go_between_the_slices_of_a_rematch(self):
        self.start(GREEDY | {"paused": True})
        self.fill()
        update = self.resume(request_id="resume")
        self.trade_until(update.done)
        own = [event for event in self.events(kinds=[pb.EVENT_KIND_MATCHED])
               if event.matched.cause == pb.MATCH_CAUSE_REMATCH]
        self.assertEqual(update.result().match_count, len(own))
        self.assertEqual({event.request_id for event in own}, {"resume"})
        self.assertEqual(self.resume(request_id="resume").result(), update.result())
        self.assert_went_between_and_replays(GREEDY, pb.MATCH_CAUSE_REMATCH)

    def test_writes_go_between_the_slices_of_a_wave_of_max_wait(self):
        config = PATIENT | {"maxWait": "0.05s"}
        self.start(config | {"paused": True})
        self.fill()
        time.sleep(0.05)
        update = self.resume(rematch=False)
        self.trade_until(update.done)
        time.sleep(0.05)
        eventually(lambda: min(self.waiting(), self.call("GetStats").sellers.waiting) == 0)
        self.assert_went_between_and_replays(config, pb.MATCH_CAUSE_MAX_WAIT)

    def test_offers_time_out_between_the_slices_of_a_rematch(self):
        config = GREEDY | {"offer": {"timeout": "0.05s", "maxTimeouts": 1,
                                     "acceptedBy": ["seller"]}}
        self.start(config | {"paused": True})
        self.fill()
        self.trade_until(self.resume().done)
        eventually(lambda: self.call("GetStats").sellers.offered == 0)
        self.assert_went_between_and_replays(config, pb.MATCH_CAUSE_REMATCH, least=100)

    def test_a_rematch_goes_on_after_a_crash(self):
        self.start(GREEDY | {"paused": True})
        self.fill(4 * PAIRS)
        update = self.resume()
        while self.waiting() == 4 * PAIRS:
            pass
        self.server.stop(signal.SIGKILL)
        self.assertIsInstance(update.exception(), grpc.RpcError)
        self.start()
        eventually(lambda: self.waiting() == 0)
        self.assertEqual(self.call("GetStats").buyers.matched, 4 * PAIRS)

    def test_a_large_batch_holds_up_no_read(self):
        self.start(GREEDY | {"policy": {"batch": {"window": "10s"}}, "clock": "event_time"})
        self.fill(second=0)
        batch = self.threads.submit(self.call, "AdvanceTime", 10)
        while self.call("GetMarket").market_time.seconds < 10:
            pass
        # The batch has begun, and has yet to make a match.
        self.assertEqual(self.waiting(), PAIRS)
        batch.result()
        self.assertLess(self.waiting(), PAIRS / 10)
