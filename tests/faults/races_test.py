"""Calls that compete for one agent."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from auditor import Answer, History, audit
from client import Client, arrival
from program import TIMEOUT, ProgramTest, Server
from rpc import pb
from scale import size
from workload import finish

RACES_PER_MARKET = 2000
RACES_AT_ONCE = 20


class RacesTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.stack = self.enterContext(ExitStack())
        self.server = self.stack.enter_context(Server("--data", self.folder))
        self.client = self.connect()

    def connect(self):
        client = self.stack.enter_context(Client(lambda: [self.server.address], TIMEOUT))
        client.call("ListMarkets", pb.ListMarketsRequest())
        return client

    def audit(self, market, answers):
        history = History(answers)
        finish(self.client, market, history)
        audit(history)

    def race(self, market, seller_ids, buyers, order):
        """For each seller, sends its withdrawal and its only buyer together. Gives the answers."""
        sellers = self.client.stream(
            [arrival(market, name, side=pb.SIDE_SELLER) for name in seller_ids])
        pairs = []
        for name, seller in zip(seller_ids, sellers):
            rivals = [
                (self.client, "Withdraw", pb.WithdrawRequest(
                    market=market, request_id=f"w{name}", agent_id=name,
                    token=seller.response.token)),
                (buyers, "Arrive", arrival(market, f"b{name}", side=pb.SIDE_BUYER, ttl={},
                                           scores=[{"agent_id": name, "utility": 1}])),
            ]
            order.shuffle(rivals)
            pairs.append({
                method: (request, getattr(client.stub, method).future(request, timeout=TIMEOUT))
                for client, method, request in rivals})
        return sellers, [
            {method: Answer(method, request, "OK", call.result())
             for method, (request, call) in pair.items()} for pair in pairs]

    def winner(self, pair):
        withdrawal, buyer = pair["Withdraw"].response, pair["Arrive"].response
        self.assertEqual(withdrawal.match, buyer.match)
        if buyer.HasField("match"):
            self.assertEqual(withdrawal.state, pb.AGENT_STATE_MATCHED)
            return "Arrive"
        self.assertEqual(withdrawal.state, pb.AGENT_STATE_WITHDRAWN)
        self.assertEqual(buyer.ignored_scores, [pair["Withdraw"].request.agent_id])
        return "Withdraw"

    def test_withdraw_against_arrive_has_one_winner(self):
        buyers, order, wins, overtakes = self.connect(), random.Random(1), Counter(), 0
        for number in range(size(2000, 100_000) // RACES_PER_MARKET):
            market, answers = f"races{number}", []
            self.client.create(market, utility={"scores": {}}, policy={"greedy": {}})
            for first in range(0, RACES_PER_MARKET, RACES_AT_ONCE):
                names = [f"s{first + offset}" for offset in range(RACES_AT_ONCE)]
                sellers, pairs = self.race(market, names, buyers, order)
                answers += sellers
                for pair in pairs:
                    answers += pair.values()
                    winner = self.winner(pair)
                    wins[winner] += 1
                    overtakes += winner != next(iter(pair))
            self.audit(market, answers)
        print(f"Races won: {dict(wins)}; by the call sent second: {overtakes}")
        self.assertEqual(set(wins), {"Arrive", "Withdraw"})
        self.assertGreater(overtakes, 0, "the calls never overlapped")

    def test_one_of_64_buyers_gets_the_seller(self):
        clients = [self.connect() for _ in range(64)]
        start = threading.Barrier(len(clients), timeout=TIMEOUT)
        threads = self.stack.enter_context(ThreadPoolExecutor(len(clients)))
        self.client.create("one", utility={"surplus": {"distance_cost": 0}}, policy={"greedy": {}})

        def buy(client, name):
            request = arrival("one", name, side=pb.SIDE_BUYER, value=1, ttl={})
            start.wait()
            return client.write("Arrive", request)

        answers = []
        for number in range(size(10, 200)):
            name = f"s{number}"
            seller = self.client.write("Arrive", arrival("one", name, side=pb.SIDE_SELLER, value=0))
            bids = list(threads.map(buy, clients, [f"{name}b{n}" for n in range(len(clients))]))
            self.assertEqual(Counter(bid.response.match.seller_id for bid in bids),
                             {name: 1, "": 63})
            answers += [seller, *bids]
        self.audit("one", answers)
