"""Watchers that come, go and stall must cost the server nothing lasting."""

import itertools
import re
import time
from pathlib import Path

import grpc

import rpc
from client import Client, arrival
from nginx import Nginx
from program import TIMEOUT, ProgramTest, Server
from rpc import pb
from scale import size
from server_memory import is_sanitized

AT_ONCE = 50


def usage(process):
    folder = Path("/proc", str(process.pid))
    status = (folder / "status").read_text()
    return {"threads": int(re.search(r"Threads:\s+(\d+)", status)[1]),
            "kilobytes": int(re.search(r"RssAnon:\s+(\d+)", status)[1]),
            "descriptors": len(list((folder / "fd").iterdir()))}


def narrow_stub(test, address):
    """With a small fixed window, the client's library cannot read ahead for a stalled watch."""
    return rpc.pb_grpc.MatcherServiceStub(test.enterContext(grpc.insecure_channel(address, [
        ("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)])))


def read_through(stub, watch, market, after, last):
    """Gives the sequences up to `last`, and resumes if the server has ended the watch for room."""
    sequences = []
    while after < last:
        try:
            page = next(watch)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.RESOURCE_EXHAUSTED:
                raise
            watch = stub.WatchEvents(pb.WatchEventsRequest(market=market, after_sequence=after))
            continue
        sequences += [event.sequence for event in page.events]
        after = page.last_sequence
    watch.cancel()
    return sequences


def assert_stalled_watchers_are_bounded(test, process, address, market, last):
    """Each stalls at a place of its own in a long history, so that no two share a page."""
    before, watchers = usage(process)["kilobytes"], 1000
    narrow, stub = narrow_stub(test, address), rpc.connect(address)
    stalled = [narrow.WatchEvents(pb.WatchEventsRequest(market=market, after_sequence=after))
               for after in range(watchers)]
    peak = before
    # A watch has its headers once it is sent a page.
    for watch in stalled:
        watch.initial_metadata()
        peak = max(peak, usage(process)["kilobytes"])
    fresh = stub.WatchEvents(pb.WatchEventsRequest(market=market), timeout=TIMEOUT)
    sequences = (event.sequence for page in fresh for event in page.events)
    test.assertEqual(list(itertools.islice(sequences, last)), list(range(1, last + 1)))
    print(f"{watchers} stalled watchers took {peak - before} kB")
    if not is_sanitized(process):
        test.assertLess(peak - before, 100 * watchers)  # A page alone has over 100 kB.
    for after in range(0, watchers, 100):
        test.assertEqual(read_through(stub, stalled[after], market, after, last),
                         list(range(after + 1, last + 1)))
    for watch in stalled:
        watch.cancel()


class WatchersTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.server = self.enterContext(
            Server("--data", self.folder / "data", "--max-memory-bytes", 512 << 20))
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
        stalled = narrow_stub(self, self.server.address).WatchEvents(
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

    def test_stalled_watchers_share_a_bound_and_starve_nobody(self):
        for _ in range(60):
            last = self.match(10, padding=4000)
        assert_stalled_watchers_are_bounded(
            self, self.server.process, self.server.address, "m", last)

    def test_a_quiet_watch_gets_empty_pages_and_so_outlasts_the_timeout_of_nginx(self):
        last = self.match(1)
        with Nginx(self.folder, self.server.address, 15) as proxy:
            watch = rpc.connect(proxy.address).WatchEvents(
                pb.WatchEventsRequest(market="m", after_sequence=last), timeout=TIMEOUT)
            for page in itertools.islice(watch, 2):  # 20 seconds.
                self.assertEqual((len(page.events), page.last_sequence), (0, last))
            self.match(1)
            self.assertEqual(next(watch).events[0].sequence, last + 1)
            self.assertEqual(proxy.timeouts(), 0)
