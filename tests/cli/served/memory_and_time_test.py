"""A real server that runs short of memory, is down for a while, or has its clock set."""

import glob
import itertools
import os
import signal
import time
import unittest

import grpc
import rpc
from program import TIMEOUT, ProgramTest, Server, read_csv, run
from rpc import pb

BUYER, SELLER = pb.SIDE_BUYER, pb.SIDE_SELLER
EXHAUSTED = grpc.StatusCode.RESOURCE_EXHAUSTED.value[0]
GREEDY = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}


def eventually(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def events_of(stub):
    return [event for page in stub.WatchEvents(pb.WatchEventsRequest(stop_at_end=True))
            for event in page.events]


class ServedCase(ProgramTest):
    def serve(self, config, *flags, under=()):
        return Server("--data", self.folder / "data", "--config", self.write("m.json", config),
                      *flags, under=under)

    def with_clock(self):
        """A command under which the wall clock is off by what `set_clock` says."""
        found = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
        if not found:
            raise unittest.SkipTest("libfaketime is not installed")
        if not (self.folder / "offset").exists():
            self.set_clock(0)
        return ["env", f"LD_PRELOAD={found[0]}", f"FAKETIME_TIMESTAMP_FILE={self.folder}/offset",
                "FAKETIME_NO_CACHE=1", "DONT_FAKE_MONOTONIC=1"]

    def set_clock(self, seconds):
        os.replace(self.write("next", f"{seconds:+}\n"), self.folder / "offset")


class MemoryTest(ServedCase):
    def fill(self, stub):
        """Streams large sellers until one is refused, and counts those that were not."""
        refusals = []
        tags = [f"tag-{number}" for number in range(20)]
        arrivals = (pb.ArriveStreamRequest(request_id=f"r{number}", agent={
            "id": f"s{number}", "side": SELLER, "metadata": b"m" * 1000, "tags": tags,
            "ttl": {"seconds": 3000}})
            for number in itertools.takewhile(lambda _: not refusals, range(1_000_000)))
        taken = 0
        for answer in stub.ArriveStream(arrivals, timeout=TIMEOUT):
            taken += answer.status.code == 0
            if answer.status.code != 0:
                refusals.append(answer.status)
        self.assertEqual({status.code for status in refusals}, {EXHAUSTED})
        self.assertIn("memory budget", refusals[0].message)
        self.assertGreater(taken, 10_000)
        return taken

    def test_near_its_limit_it_refuses_arrivals_and_does_all_else(self):
        for flags, under in [([], ["prlimit", f"--data={200 << 20}"]),
                             (["--max-memory-bytes", 100 << 20], [])]:
            with self.subTest(flags=flags), self.serve(GREEDY, *flags, under=under) as server:
                stub = rpc.connect(server.address)
                taken = self.fill(stub)
                self.assertEqual(stub.Withdraw(pb.WithdrawRequest(agent_id="s0")).state,
                                 pb.AGENT_STATE_WITHDRAWN)
                self.assertEqual(stub.Arrive(pb.ArriveRequest(
                    agent={"id": "b", "side": BUYER, "value": 1})).match.seller_id, "s1")
                self.assertEqual(stub.GetStats(pb.GetStatsRequest()).sellers.waiting, taken - 2)
                config = stub.GetMarket(pb.GetMarketRequest()).config
                stub.DeleteMarket(pb.DeleteMarketRequest())
                stub.CreateMarket(pb.CreateMarketRequest(config=config))

                def takes_one():
                    request = pb.ArriveStreamRequest(agent={"id": "new", "side": SELLER})
                    return next(stub.ArriveStream(iter([request]))).status.code != EXHAUSTED
                self.assertTrue(eventually(takes_one))
                stub.DeleteMarket(pb.DeleteMarketRequest())

    def test_a_full_market_starts_again_under_the_same_limit_even_if_all_have_expired(self):
        limit = ["prlimit", f"--data={200 << 20}"]
        with self.serve(GREEDY, under=limit) as server:
            taken = self.fill(rpc.connect(server.address))
            server.stop(signal.SIGKILL)
        for offset, state in [(0, "waiting"), (7200, "expired"), (7200, "expired")]:
            self.set_clock(offset)
            with self.serve(GREEDY, under=limit + self.with_clock()) as server:
                sellers = rpc.connect(server.address).GetStats(pb.GetStatsRequest()).sellers
                self.assertEqual((sellers.arrived, getattr(sellers, state)), (taken, taken))


class ClockTest(ServedCase):
    def test_a_jump_expires_nobody_and_stops_no_timer(self):
        with self.serve(GREEDY, under=self.with_clock()) as server:
            stub = rpc.connect(server.address)
            stub.Arrive(pb.ArriveRequest(agent={"id": "a", "side": BUYER, "ttl": {"seconds": 900}}))
            for offset in (3600, 0, -3600):
                self.set_clock(offset)
                stub.Arrive(pb.ArriveRequest(
                    agent={"id": "b", "side": BUYER, "ttl": {"nanos": 600_000_000}}))
                self.assertTrue(eventually(lambda: events_of(stub)[-1].HasField("expired")))
            self.assertEqual([event.expired.agent_id for event in events_of(stub)[1:]],
                             ["", "b"] * 3)

    def test_after_downtime_a_retry_is_known_and_the_record_replays_exactly(self):
        policies = [{"greedy": {}}, {"batch": {"window": "100s"}},
                    {"lastCall": {"threshold": 12, "lastThreshold": 1, "leadTime": "800s"}}]
        for policy in policies:
            config = GREEDY | {"policy": policy, "offer": {"timeout": "90s", "retryAfter": "90s"}}
            arrivals = [pb.ArriveRequest(request_id=f"r{n}", agent={
                "id": f"a{n}", "side": [BUYER, SELLER][n % 2], "value": [n, n % 5][n % 2],
                "ttl": {"seconds": 100 + 150 * (n % 9)}}) for n in range(40)]
            self.set_clock(0)
            with self.serve(config, under=self.with_clock()) as server:
                stub = rpc.connect(server.address)
                answers = [stub.Arrive(request) for request in arrivals]
                before = len(events_of(stub))
                server.stop(signal.SIGKILL)
            self.set_clock(660)
            restart = time.time() + 660
            with self.subTest(policy), self.serve(config, under=self.with_clock()) as server:
                stub = rpc.connect(server.address)
                self.assertEqual([stub.Arrive(request) for request in arrivals], answers)
                later = events_of(stub)[before:]
                self.assertLess(len(later), 60)
                self.assertTrue(any(event.HasField("matched") for event in later))
                self.assertGreater(min(event.event_time.seconds for event in later), restart - 1)
                self.assert_replays(server, events_of(stub))
                stub.DeleteMarket(pb.DeleteMarketRequest())

    def assert_replays(self, server, events):
        undone = {event.declined.match_id for event in events}
        served = sorted((event.matched.buyer_id, event.matched.seller_id) for event in events
                        if event.HasField("matched") and event.sequence not in undone)
        log, matches = self.folder / "log.csv", self.folder / "matches.csv"
        run("export", "default", "--rows", "events", "--out", log, "--server", server.address)
        run("replay", log, "--rows", "events", "--config", self.folder / "m.json",
            "--matches", matches)
        self.assertEqual(sorted((row["buyer_id"], row["seller_id"]) for row in read_csv(matches)),
                         served)
