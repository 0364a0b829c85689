"""Watchers that come, go and stall must cost the server nothing lasting."""

import itertools
import re
import time
from pathlib import Path

import grpc

import rpc
from client import Client, arrival
from program import TIMEOUT, ProgramTest, Server
from rpc import pb
from scale import size

AT_ONCE = 50


def usage(process):
    folder = Path("/proc", str(process.pid))
    status = (folder / "status").read_text()
    return {"threads": int(re.search(r"Threads:\s+(\d+)", status)[1]),
            "kilobytes": int(re.search(r"RssAnon:\s+(\d+)", status)[1]),
            "descriptors": len(list((folder / "fd").iterdir()))}


def is_sanitized(process):
    return re.search(r"/lib[at]san\.", Path("/proc", str(process.pid), "maps").read_text())


class WatchersTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.server = self.enterContext(Server("--data", self.folder))
        self.client = self.enterContext(Client(lambda: [self.server.address], TIMEOUT))
        self.client.create("m", utility={"surplus": {"distance_cost": 0}}, policy={"greedy": {}})
        self.numbers = itertools.count()

    def match(self, pairs, padding=0):
        """Gives the last event's sequence."""
        answers = self.client.stream([
            arrival("m", f"a{next(self.numbers)}", padding, side=side, value=value)
            for side, value in [(pb.SIDE_SELLER, 0), (pb.SIDE_BUYER, 1)] * pairs])
        self.assertEqual(sum(answer.response.HasField("match") for answer in answers), pairs)
        return answers[-1].response.match.id

    def churn(self, watchers):
        """Each watcher hears of a new match. Then it cancels, or its connection closes."""
        for wave in range(watchers // AT_ONCE):
            last = self.match(1)
            request = pb.WatchEventsRequest(market="m", after_sequence=last)
            with rpc.channel(self.server.address) as channel:
                stub = rpc.pb_grpc.MatcherServiceStub(channel)
                watches = [stub.WatchEvents(request, timeout=TIMEOUT) for _ in range(AT_ONCE)]
                self.match(1)
                for watch in watches:
                    self.assertEqual(next(watch).events[0].sequence, last + 1)
                    if wave % 2:
                        watch.cancel()

    def test_dropped_and_stalled_watchers_leak_nothing_and_stop_nobody(self):
        # With a small fixed window, the client's library cannot read ahead for the stalled one.
        narrow = self.enterContext(grpc.insecure_channel(self.server.address, [
            ("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]))
        stalled = rpc.pb_grpc.MatcherServiceStub(narrow).WatchEvents(
            pb.WatchEventsRequest(market="m"))
        self.match(500, padding=4000)  # 8 MB of events.

        self.churn(500)  # Lets the thread pools and the allocator reach their working size.
        before, watchers = usage(self.server.process), size(500, 10_000)
        self.churn(watchers)
        # A leaked call would hold over 10 kB.
        allowed = {"threads": 8, "descriptors": 2, "kilobytes": 3000 + watchers // 2}
        if is_sanitized(self.server.process):
            del allowed["kilobytes"]  # Most of it is the sanitizer's own record of the past.
        give_up = time.monotonic() + 30
        while True:
            after = usage(self.server.process)
            grown = [name for name in allowed if after[name] > before[name] + allowed[name]]
            if not grown or time.monotonic() > give_up:
                break
            time.sleep(0.1)
        print(f"Before {watchers} watchers: {before}; after: {after}")
        self.assertEqual(grown, [])

        last = self.match(1)
        events = itertools.chain.from_iterable(page.events for page in stalled)
        self.assertEqual([event.sequence for event in itertools.islice(events, last)],
                         list(range(1, last + 1)))
