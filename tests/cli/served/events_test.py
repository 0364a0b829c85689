"""ReadEvents, and the request id on an event."""

import random
import signal
import time

import grpc
import rpc
from connect import OverJson
from metrics_test import code_of
from program import TIMEOUT, ProgramTest, Server
from rpc import pb
from security_test import MARKET

Code = grpc.StatusCode
BUYER, SELLER = pb.SIDE_BUYER, pb.SIDE_SELLER


def read_all(stub, **fields):
    """Gives the pages up to the first empty one."""
    pages = [stub.ReadEvents(pb.ReadEventsRequest(**fields))]
    while pages[-1].events:
        pages.append(stub.ReadEvents(pb.ReadEventsRequest(
            after_sequence=pages[-1].last_sequence, market_id=pages[-1].market_id, **fields)))
    return pages


def events_in(pages):
    return [event for page in pages for event in page.events]


class EventsTest(ProgramTest):
    def serve(self, *flags, **config):
        self.server = self.enterContext(Server("--data", self.folder / "data", *flags))
        self.channel = self.enterContext(rpc.channel(self.server.address))
        self.stub = rpc.pb_grpc.MatcherServiceStub(self.channel)
        if config:
            self.stub.CreateMarket(pb.CreateMarketRequest(config=MARKET | config))

    def arrive(self, name, side=BUYER, request_id="", **fields):
        return self.stub.Arrive(pb.ArriveRequest(
            request_id=request_id, agent={"id": name, "side": side, **fields}))

    def read(self, **fields):
        return self.stub.ReadEvents(pb.ReadEventsRequest(**fields), timeout=TIMEOUT)

    def poll(self, **fields):
        """A call that has found nothing yet."""
        call = self.stub.ReadEvents.future(
            pb.ReadEventsRequest(wait={"seconds": 50}, **fields), timeout=TIMEOUT)
        time.sleep(0.1)
        self.assertFalse(call.done())
        return call

    def watched(self, **fields):
        return events_in(self.stub.WatchEvents(pb.WatchEventsRequest(stop_at_end=True, **fields)))

    def test_pages_give_what_a_watch_gives(self):
        self.serve(name="default")
        # The one match comes after more than a page of other events.
        list(self.stub.ArriveStream(pb.ArriveStreamRequest(agent={
            "id": str(number), "side": SELLER if number == 250 else BUYER,
            "value": number != 250, "metadata": bytes(4000)}) for number in range(300)))
        pages = read_all(self.stub)
        self.assertGreater(len(pages), 3)
        self.assertEqual([event.sequence for event in events_in(pages)], list(range(1, 302)))
        self.assertEqual(events_in(pages), self.watched())
        matches = read_all(self.stub, kinds=[pb.EVENT_KIND_MATCHED])
        self.assertEqual([event.sequence for event in events_in(matches)], [252])
        self.assertEqual(matches[-1].last_sequence, 301)

    def test_it_waits_for_an_event_of_its_kinds(self):
        self.serve(name="default")
        market_id = self.stub.GetMarket(pb.GetMarketRequest()).market_id
        self.assertEqual(self.read(), pb.ReadEventsResponse(market_id=market_id))
        anything, match = self.poll(), self.poll(kinds=[pb.EVENT_KIND_MATCHED])
        self.arrive("ann", value=1)
        self.assertEqual(anything.result().events[0].arrived.visit.agent.id, "ann")
        started = time.monotonic()
        nothing = self.read(kinds=[pb.EVENT_KIND_MATCHED], wait={"nanos": 400_000_000})
        self.assertGreaterEqual(time.monotonic() - started, 0.39)
        self.assertEqual(nothing, pb.ReadEventsResponse(last_sequence=1, market_id=market_id))
        self.assertFalse(match.done())
        self.arrive("sam", SELLER)
        self.assertEqual([event.matched.seller_id for event in match.result().events], ["sam"])

    def test_what_it_refuses(self):
        self.serve(name="default")
        old_id = self.read().market_id
        for fields, code in [({"market": "none"}, Code.NOT_FOUND),
                             ({"after_sequence": 1}, Code.OUT_OF_RANGE),
                             ({"kinds": [0]}, Code.INVALID_ARGUMENT),
                             ({"wait": {"seconds": -1}}, Code.INVALID_ARGUMENT)]:
            self.assertEqual(code_of(lambda: self.read(**fields)), code, fields)
        waiting = self.poll()
        self.stub.DeleteMarket(pb.DeleteMarketRequest())
        self.assertEqual(waiting.code(), Code.NOT_FOUND)
        self.stub.CreateMarket(pb.CreateMarketRequest(config=MARKET))
        self.assertEqual(code_of(lambda: self.read(market_id=old_id)), Code.NOT_FOUND)

    def test_scores_come_only_on_request(self):
        self.serve(utility={"scores": {}}, paused=True)
        self.arrive("ann")
        self.arrive("sam", SELLER, scores=[{"agent_id": "ann", "utility": 1}])
        self.assertEqual([len(self.read(include_scores=wanted).events[1].arrived.scores)
                          for wanted in (False, True)], [0, 1])

    def test_polls_that_wait_take_no_threads(self):
        self.serve("--max-threads", 32, "--max-calls-per-market", 4, "--max-arrival-streams", 4,
                   name="default")
        polls = [self.stub.ReadEvents.future(pb.ReadEventsRequest(wait={"seconds": 50}))
                 for _ in range(50)]
        self.poll()
        self.arrive("ann")
        self.assertEqual({poll.result().last_sequence for poll in polls}, {1})

    def test_each_write_marks_its_own_events_and_not_those_that_came_due(self):
        self.serve(clock="CLOCK_EVENT_TIME", offer={"timeout": {"seconds": 10}})

        def write(method, request_id, seconds, **fields):
            return getattr(self.stub, method)(getattr(pb, method + "Request")(
                request_id=request_id, event_time={"seconds": seconds}, **fields))

        def arrive(name, side, seconds, request_id=None, **fields):
            return write("Arrive", name if request_id is None else request_id, seconds,
                         agent={"id": name, "side": side, "value": side == BUYER, **fields})

        arrive("old", BUYER, 0, ttl={"seconds": 5})
        arrive("ann", BUYER, 6)
        arrive("sam", SELLER, 7)
        write("UpdateAgent", "update", 20, agent={"id": "ann", "value": 2})
        offer = arrive("sue", SELLER, 21, request_id="")
        arrive("sid", SELLER, 21)
        again, = write("DeclineMatch", "no", 22, match_id=offer.match.id, return_buyer=True).matches
        write("AcceptMatch", "yes", 23, match_id=again.id, side=SELLER)
        write("Withdraw", "leave", 24, agent_id="sam")
        arrive("now", BUYER, 25, ttl={})
        arrive("late", BUYER, 26, ttl={"seconds": 1})
        write("UpdateMarket", "pause", 30,
              config=MARKET | {"clock": "CLOCK_EVENT_TIME", "paused": True})
        list(self.stub.ArriveStream(pb.ArriveStreamRequest(
            request_id=name, event_time={"seconds": 31}, agent=agent | {"id": name})
            for name, agent in [("é", {"side": BUYER, "value": 1}), ("b", {"side": SELLER})]))
        write("UpdateMarket", "go", 32, config=MARKET | {"clock": "CLOCK_EVENT_TIME"})
        expected = [
            ("arrived", "old"), ("expired", ""), ("arrived", "ann"), ("arrived", "sam"),
            ("matched", "sam"), ("declined", ""), ("updated", "update"), ("arrived", ""),
            ("matched", ""), ("arrived", "sid"), ("declined", "no"), ("matched", "no"),
            ("accepted", "yes"), ("withdrawn", "leave"), ("arrived", "now"), ("expired", "now"),
            ("arrived", "late"), ("expired", ""), ("reconfigured", "pause"), ("arrived", "é"),
            ("arrived", "b"), ("reconfigured", "go"), ("matched", "go")]
        for how in (signal.SIGKILL, signal.SIGTERM, signal.SIGTERM):
            for events in (events_in(read_all(self.stub)), self.watched()):
                self.assertEqual(
                    [(event.WhichOneof("kind"), event.request_id) for event in events], expected)
            self.channel.close()
            self.server.stop(how)
            self.serve()

    def test_ids_follow_their_writes_in_random_traffic_and_from_any_sequence(self):
        self.serve(clock="CLOCK_EVENT_TIME")
        draw = random.Random(1)
        # Times are even and deadlines odd, so no deadline comes at the time of a write.
        list(self.stub.ArriveStream(pb.ArriveStreamRequest(
            request_id=f"at {2 * number}" if number % 3 else "", event_time={"seconds": 2 * number},
            agent={"id": str(number), "side": draw.choice([BUYER, SELLER]), "value": draw.random(),
                   "ttl": {"seconds": draw.choice([1, 3, 9])}}) for number in range(1000)))
        self.server.stop(signal.SIGKILL)
        self.serve()
        events = self.watched()
        self.assertEqual({event.WhichOneof("kind") for event in events},
                         {"arrived", "matched", "expired"})
        for event in events:
            seconds = event.event_time.seconds
            self.assertEqual(event.request_id, f"at {seconds}" if seconds % 6 in (2, 4) else "")
        for after in draw.sample(range(len(events)), 8):
            self.assertEqual(self.read(after_sequence=after).events[0], events[after])
        self.assertEqual(self.watched(kinds=[pb.EVENT_KIND_MATCHED]),
                         [event for event in events if event.HasField("matched")])


class EventsOverJsonTest(OverJson, EventsTest):
    pass
