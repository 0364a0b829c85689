"""Concurrent clients that record all that they are told, for the auditor.

    with Workload(lambda: [server.address]) as workload:
        ...  # Break things; workload.await_answers(100) waits for progress.
    workload.audit()
"""

import itertools
import random
import threading
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor

import auditor
from client import Client, arrival
from program import TIMEOUT
from rpc import pb

POLICIES = {
    "greedy": {"greedy": {}},
    "threshold": {"utility_threshold": {"buyer": 5}},
    "batch": {"batch": {"window": {"nanos": 50_000_000}}},
    "adaptive": {"adaptive": {}},
    "last-call": {"last_call": {"threshold": 7, "last_threshold": 1}},
    "offers": {"utility_threshold": {"buyer": 3}},
    "plan": {"plan": {"window": {"nanos": 50_000_000}}},
}
DISPATCH = {"max_wait": {"nanos": 200_000_000},
            "offer": {"timeout": {"nanos": 400_000_000}, "retry_after": {"nanos": 100_000_000},
                      "accepted_by": [pb.SIDE_BUYER, pb.SIDE_SELLER]}}
TIMED = {"utility": {"formula": "buyer.value - seller.value - start_in"},
         "travel_time": "0.01 * seller.value", "lookahead": {"nanos": 100_000_000}}
SETTINGS = {"offers": DISPATCH, "plan": TIMED}
EVENT_KINDS = {"arrived", "updated", "matched", "withdrawn", "expired", "declined", "accepted",
               "withdrawn_late", "rested", "activated"}
IDS = 200  # So few that ids collide, and come back.


def timestamp(seconds):
    return {"seconds": int(seconds), "nanos": int(seconds % 1 * 1e9)}


class Trader:
    """One client. It acts on the visits and matches that any client has recently heard of."""

    def __init__(self, workload, client, name):
        self.workload, self.client = workload, client
        self.random = random.Random(name)
        self.request_ids = (f"{name}-{number}" for number in itertools.count())

    def act(self):
        """Gives the answers."""
        actions = {self.arrive: 8, self.stream: 1, self.withdraw: 3, self.update: 3,
                   self.decline: 3, self.accept: 2, self.dispatch: 1, self.repeat: 2}
        action, = self.random.choices(list(actions), actions.values())
        return action(self.market())

    def market(self):
        return self.random.choice(list(POLICIES))

    def terms(self, market):
        times = {}
        if market == "plan":
            ready = time.time() + self.random.uniform(0, 0.3)
            times = {"ready_time": timestamp(ready),
                     "latest_start_time": timestamp(ready + self.random.uniform(0, 0.5))}
        milliseconds = self.random.choice([0, 20, 100, 500, 3000])
        return {"value": self.random.uniform(0, 10),
                "ttl": {"seconds": milliseconds // 1000, "nanos": milliseconds % 1000 * 10**6},
                **times}

    def new_arrival(self, market):
        return arrival(market, next(self.request_ids), self.workload.padding,
                       id=f"agent{self.random.randrange(IDS)}",
                       side=self.random.choice([pb.SIDE_BUYER, pb.SIDE_SELLER]),
                       **self.terms(market))

    def send(self, method, market, **fields):
        fields.setdefault("request_id", next(self.request_ids))
        request = getattr(pb, method + "Request")(market=market, **fields)
        return [self.client.write(method, request)]

    def arrive(self, market):
        return [self.client.write("Arrive", self.new_arrival(market))]

    def stream(self, _):
        return self.client.stream([self.new_arrival(self.market()) for _ in range(10)])

    def withdraw(self, market):
        if not self.workload.visits[market]:
            return []
        agent_id, token = self.random.choice(self.workload.visits[market])
        return self.send("Withdraw", market, agent_id=agent_id, token=token)

    def update(self, market):
        if not self.workload.visits[market]:
            return []
        agent_id, token = self.random.choice(self.workload.visits[market])
        request_id = next(self.request_ids)
        return self.send("UpdateAgent", market, request_id=request_id, token=token,
                         agent={"id": agent_id, "metadata": request_id.encode(),
                                **self.terms(market)})

    def decline(self, market):
        if not self.workload.match_ids[market]:
            return []
        return self.send("DeclineMatch", market,
                         match_id=self.random.choice(self.workload.match_ids[market]),
                         return_buyer=self.random.random() < 0.7,
                         return_seller=self.random.random() < 0.7,
                         ttl=self.random.choice([None, None, {"nanos": 500_000_000}]),
                         retry_after=self.random.choice([None, {"nanos": 50_000_000}]))

    def accept(self, _):
        if not self.workload.match_ids["offers"]:
            return []
        return self.send("AcceptMatch", "offers",
                         match_id=self.random.choice(self.workload.match_ids["offers"]),
                         side=self.random.choice([pb.SIDE_BUYER, pb.SIDE_SELLER]))

    def dispatch(self, market):
        """Pairs the last buyer with the last seller."""
        buyer, seller = (self.workload.latest.get((market, side))
                         for side in (pb.SIDE_BUYER, pb.SIDE_SELLER))
        if not buyer or not seller or market == "plan":  # There, the times may forbid it.
            return []
        return self.send("MatchAgents", market, utility=1, buyer_id=buyer[0], buyer_token=buyer[1],
                         seller_id=seller[0], seller_token=seller[1])

    def repeat(self, market):
        """Sends any earlier request again, however many faults ago it was answered."""
        if not self.workload.histories[market].answers:
            return []
        method, request, _, _ = self.random.choice(self.workload.histories[market].answers)
        if method == "Arrive" and self.random.random() < 0.3:
            return self.client.stream([request])
        return [self.client.write(method, request)]


class Workload:
    """Creates its markets and runs for the length of a `with` block.

    `addresses()` lists the servers to try now, `deadline` is the seconds that one attempt may take,
    and `padding` adds bytes to each arrival's metadata. The servers must be able to answer when the
    block begins, when it ends, and in audit().
    """

    def __init__(self, addresses, traders=6, deadline=5, padding=0, seed=1):
        self.padding = padding
        self.connect = lambda: Client(addresses, deadline)
        self.names = [f"{seed}.{number}" for number in range(traders)]
        self.histories = {market: auditor.History() for market in POLICIES}
        self.visits = {market: deque(maxlen=10) for market in POLICIES}
        self.latest = {}  # Visits, by market and side.
        self.match_ids = {market: deque(maxlen=5) for market in POLICIES}
        self.stopping = threading.Event()
        self.retries = Counter()  # The traders' attempts with no definite answer, by status.

    def __enter__(self):
        with self.connect() as client:
            for market, policy in POLICIES.items():
                config = {"utility": {"surplus": {"distance_cost": 0}}, "policy": policy}
                client.create(market, **config | SETTINGS.get(market, {}))
        self.threads = ThreadPoolExecutor(len(self.names) + len(POLICIES))
        self.traders = [self.threads.submit(self.trade, name) for name in self.names]
        self.watchers = [self.threads.submit(self.watch, market) for market in POLICIES]
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.threads.shutdown()
        for trader in self.traders:
            self.retries += trader.result()
        for watcher in self.watchers:
            watcher.result()

    def trade(self, name):
        with self.connect() as client:
            trader = Trader(self, client, name)
            while not self.stopping.is_set():
                for answer in trader.act():
                    market = answer.request.market
                    self.histories[market].answers.append(answer)
                    if answer.method == "Arrive" and answer.code == "OK":
                        visit = answer.request.agent.id, answer.response.token
                        self.visits[market].append(visit)
                        self.latest[market, answer.request.agent.side] = visit
                        if answer.response.HasField("match"):
                            self.match_ids[market].append(answer.response.match.id)
                if trader.random.random() < 0.05:
                    market = trader.market()
                    self.histories[market].stats.append(client.stats(market))
            return client.retries

    def watch(self, market):
        """Also tells the traders of matches, so that those of batches are declined too."""
        events = self.histories[market].watched
        with self.connect() as client:
            while not self.stopping.is_set():
                before = len(events)
                client.read_events(market, events, stop_at_end=False,
                                   done=lambda: self.stopping.is_set() or len(events) > before + 50)
                self.match_ids[market].extend(
                    [event.sequence for event in events[before:] if event.HasField("matched")])

    def answered(self):
        return sum(len(history.answers) for history in self.histories.values())

    def await_answers(self, count):
        """Returns once that many more answers have come."""
        goal, give_up = self.answered() + count, time.monotonic() + TIMEOUT
        while self.answered() < goal:
            for task in self.traders + self.watchers:
                if task.done():
                    task.result()
            if time.monotonic() > give_up:
                raise AssertionError("the clients are getting no answers")
            time.sleep(0.005)

    def audit(self):
        """Raises auditor.Violation, or counts the events by kind."""
        kinds = Counter()
        with self.connect() as client:
            for market, history in self.histories.items():
                finish(client, market, history)
                auditor.audit(history)
                kinds.update(event.WhichOneof("kind") for event in history.events)
        return kinds


def finish(client, market, history):
    """Completes a history. Deadlines may still fire, so it ends where the last counts do."""
    history.stats.append(client.stats(market))
    end = history.stats[-1].last_sequence
    history.events = client.read_events(market, [])[:end]
    if len(history.watched) < end:
        history.watched = client.read_events(market, history.watched)[:end]
