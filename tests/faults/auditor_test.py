"""Doctors a true history in one way at a time, and expects the auditor to name the broken rule."""

import copy
import unittest

from auditor import History, Violation, audit
from client import Client, arrival
from program import Server
from rpc import pb
from workload import finish


def record(client):
    """The comments give the events' sequences."""
    history = History()

    def send(method, request_id, **fields):
        request = getattr(pb, method + "Request")(market="m", request_id=request_id, **fields)
        history.answers.append(client.write(method, request))

    def arrive(request_id, side, value, **agent):
        send("Arrive", request_id,
             agent=arrival("m", request_id, side=side, value=value, **agent).agent)

    client.create("m", utility={"surplus": {"distance_cost": 0}}, policy={"greedy": {}})
    arrive("ann", pb.SIDE_SELLER, 1)  # 1
    arrive("bo", pb.SIDE_BUYER, 5)  # 2, and match 3
    send("DeclineMatch", "decline", match_id=3, return_buyer=True, return_seller=True)  # 4
    arrive("cy", pb.SIDE_SELLER, 9)  # 5
    send("UpdateAgent", "cut", token=5, agent={"id": "cy", "value": 2, "metadata": b"cut"})  # 6, 7
    send("Withdraw", "late", agent_id="cy", token=5)  # 8
    history.stats.append(client.stats("m"))
    arrive("taken", pb.SIDE_SELLER, 1, id="ann")
    send("Withdraw", "leave", agent_id="ann", token=1)  # 9
    arrive("di", pb.SIDE_BUYER, 5, ttl={})  # 10, and expiry 11
    arrive("ed", pb.SIDE_SELLER, 1)  # 12
    send("UpdateAgent", "gone", token=1, agent={"id": "ann", "value": 2})
    send("DeclineMatch", "again", match_id=3)
    finish(client, "m", history)
    return history


def record_offers(client):
    history = History()

    def send(method, second, **fields):
        request = getattr(pb, method + "Request")(
            market="m", request_id=str(second), event_time={"seconds": second}, **fields)
        history.answers.append(client.write(method, request))

    def arrive(second, side, value):
        send("Arrive", second, agent=arrival("m", str(second), side=side, value=value).agent)

    client.create("m", utility={"surplus": {}}, policy={"greedy": {}}, clock=pb.CLOCK_EVENT_TIME,
                  offer={"timeout": {"seconds": 10}, "retry_after": {"seconds": 5}})
    arrive(1, pb.SIDE_SELLER, 1)  # 1
    arrive(2, pb.SIDE_BUYER, 5)  # 2, and offer 3
    # Timeout 4, rests 5 and 6, and offer 7.
    client.call("AdvanceTime", pb.AdvanceTimeRequest(market="m", event_time={"seconds": 17}))
    send("AcceptMatch", 18, match_id=7, side=pb.SIDE_SELLER)  # 8
    arrive(19, pb.SIDE_SELLER, 1)  # 9
    arrive(20, pb.SIDE_BUYER, 5)  # 10, and offer 11
    arrive(21, pb.SIDE_SELLER, 9)  # 12
    send("Withdraw", 22, agent_id="20", token=10)  # 13
    send("AcceptMatch", 23, match_id=11, side=pb.SIDE_SELLER)
    send("DeclineMatch", 24, match_id=11, return_buyer=True)  # 14
    finish(client, "m", history)
    return history


def record_times(client):
    history = History()

    def arrive(second, side, value, ready, latest):
        agent = arrival("m", str(second), side=side, value=value, ready_time={"seconds": ready},
                        latest_start_time={"seconds": latest}).agent
        history.answers.append(client.write("Arrive", pb.ArriveRequest(
            market="m", request_id=str(second), event_time={"seconds": second}, agent=agent)))

    client.create("m", utility={"surplus": {}}, policy={"greedy": {}}, clock=pb.CLOCK_EVENT_TIME,
                  travel_time="15", lookahead={"seconds": 10})
    arrive(1, pb.SIDE_SELLER, 1, ready=1, latest=90)  # 1
    arrive(2, pb.SIDE_BUYER, 5, ready=50, latest=60)  # 2
    # Activation 3 at 40, and match 4, to start at 55.
    client.call("AdvanceTime", pb.AdvanceTimeRequest(market="m", event_time={"seconds": 45}))
    finish(client, "m", history)
    return history


class DoctoredCase(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        with Server() as server, Client(lambda: [server.address]) as client:
            cls.truth = cls.record(client)

    def setUp(self):
        self.history = copy.deepcopy(self.truth)

    def event(self, sequence):
        return self.history.events[sequence - 1]

    def answer(self, request_id):
        return next(answer for answer in self.history.answers
                    if answer.request.request_id == request_id)

    def expect(self, rule):
        """Then starts again from the true history."""
        with self.assertRaises(Violation) as caught:
            audit(self.history)
        self.assertEqual(str(caught.exception).splitlines()[0], rule)
        self.setUp()


class TimesTest(DoctoredCase):
    record = record_times

    def test_accepts_the_truth(self):
        self.assertEqual(self.event(4).matched.start_time.seconds, 55)
        audit(self.history)

    def test_impossible_events(self):
        self.event(4).matched.start_time.seconds = 61
        self.expect("a match starts too late")
        self.event(4).matched.start_time.seconds = 49
        self.expect("a match starts too early")
        self.event(3).event_time.seconds -= 1
        self.expect("an agent was activated at the wrong time")
        self.event(1).arrived.visit.active_time.seconds = 41
        self.expect("a scheduled agent was matched")


class OffersTest(DoctoredCase):
    record = record_offers

    def test_accepts_the_truth(self):
        self.assertEqual(len(self.history.events), 14)
        audit(self.history)

    def test_impossible_events(self):
        self.event(12).arrived.visit.agent.id = "19"
        self.expect("an id waits while it is in an offer")
        self.event(4).declined.retry_time.seconds += 1
        self.expect("a declined pair met again")
        self.event(3).matched.offer.deadline.seconds += 1
        self.expect("an offer timed out at the wrong time")
        self.event(8).accepted.party.side = pb.SIDE_BUYER
        self.expect("an acceptance was not awaited")
        self.event(7).matched.offer.deadline.seconds = 18
        self.expect("an acceptance came too late")
        self.event(8).accepted.confirmed = False
        self.expect("an offer is confirmed wrongly")
        self.event(14).declined.buyer_returned = True
        self.expect("a party returned that had withdrawn")

    def test_untrue_answers(self):
        self.answer("18").request.match_id = 11
        self.expect("an acknowledged decision is lost")
        self.answer("23").request.match_id = 7
        self.expect("a refusal has no reason")


class AuditorTest(DoctoredCase):
    record = record

    def test_accepts_the_truth(self):
        self.assertEqual(len(self.history.events), 12)
        self.history.answers *= 2
        audit(self.history)

    def test_order(self):
        del self.history.events[5]
        self.history.stats[-1].last_sequence -= 1
        self.expect("the sequence has a gap or a repeat")
        self.event(5).event_time.seconds -= 100
        self.expect("time went back")
        self.event(1).arrived.visit.token = 2
        self.expect("an event is misnumbered")
        self.event(3).matched.id = 2
        self.expect("an event is misnumbered")

    def test_impossible_events(self):
        self.event(4).matched.CopyFrom(self.event(7).matched)
        self.event(4).matched.id = 4
        self.expect("a visit is in two matches")
        self.event(7).matched.seller.token = 1
        self.expect("a declined pair met again")
        self.event(11).expired.CopyFrom(self.event(9).withdrawn)
        self.expect("an event names a visit that is not waiting")
        self.event(3).matched.buyer_id = "di"
        self.expect("a visit changed its identity")
        self.event(5).arrived.visit.agent.id = "ann"
        self.expect("an id waits twice")
        self.event(4).declined.match_id = 2
        self.expect("a decline undid no match")

    def test_lost_tail(self):
        self.history.events.pop()
        self.expect("counted events are lost")
        # As a server would tell it, had it forgotten the last arrival.
        self.history.events.pop()
        self.history.watched.pop()
        stats = self.history.stats[-1]
        stats.last_sequence -= 1
        stats.sellers.arrived -= 1
        stats.sellers.waiting -= 1
        self.expect("an acknowledged decision is lost")

    def test_changed_decisions(self):
        for doctor in (lambda: self.answer("bo").response.ClearField("match"),
                       lambda: self.answer("ed").response.ClearField("token"),
                       lambda: self.answer("cut").response.match.ClearField("utility"),
                       lambda: self.event(12).arrived.visit.agent.ClearField("value"),
                       lambda: self.answer("decline").response.ClearField("buyer_returned"),
                       lambda: self.answer("decline").response.matches.add(id=7)):
            doctor()
            self.expect("an acknowledged decision is changed")
        self.answer("decline").request.return_buyer = False
        self.expect("a party returned unasked")

    def test_untrue_withdrawals(self):
        self.answer("late").response.match.CopyFrom(self.event(3).matched)
        self.expect("a withdrawal's answer is untrue")
        self.answer("leave").request.token = 5
        self.expect("a withdrawal's answer is untrue")
        self.answer("leave").response.state = pb.AGENT_STATE_EXPIRED
        self.expect("a withdrawal's answer is untrue")

    def test_refusals(self):
        self.answer("taken").request.agent.id = "stranger"
        self.expect("a refusal has no reason")
        self.answer("gone").request.token = 12
        self.expect("a refusal has no reason")
        self.answer("again").request.match_id = 7
        self.expect("a refusal has no reason")
        self.history.answers[0] = self.answer("ann")._replace(code="INTERNAL", response=None)
        self.expect("a refusal has no reason")

    def test_things_that_happen_twice(self):
        self.event(12).arrived.visit.agent.metadata = b"ann"
        self.expect("a request took effect twice")
        self.history.answers.append(copy.deepcopy(self.answer("ed")))
        self.history.answers[-1].response.token += 1
        self.expect("a repeat got another answer")
        self.history.answers.append(copy.deepcopy(self.answer("decline")))
        self.history.answers[-1].request.request_id = "other"
        self.expect("two requests took credit for one event")

    def test_events_that_nobody_asked_for(self):
        for request_id in ("ed", "cut", "leave"):
            self.history.answers.remove(self.answer(request_id))
            self.expect("an event has no acknowledged request")

    def test_counts(self):
        for sample in (0, -1):
            self.history.stats[sample].sellers.waiting += 1
            self.expect("the counts do not balance")
        self.history.stats[-1].total_utility += 1
        self.expect("the utility does not balance")
        self.history.stats.pop()
        self.expect("events are uncounted")

    def test_watcher(self):
        self.history.watched.append(self.event(12))
        self.expect("the watcher saw more or fewer events")
        self.history.watched[2].matched.utility += 1
        self.expect("a watched event is changed")
