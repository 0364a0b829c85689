"""Each of the server's limits, at the limit and past it."""

import math

import grpc
import rpc
from program import ProgramTest, Server
from rpc import pb

FULL = grpc.StatusCode.RESOURCE_EXHAUSTED


class LimitsTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.stub = rpc.connect(self.enterContext(Server()).address)

    def create(self, name="m", kind="surplus", **fields):
        config = {"name": name, "utility": {kind: {}}, "policy": {"greedy": {}}} | fields
        return self.stub.CreateMarket(pb.CreateMarketRequest(config=config))

    def arrive(self, id="a", side=pb.SIDE_BUYER, market="m", request_id="", **fields):
        return self.stub.Arrive(pb.ArriveRequest(
            market=market, request_id=request_id, agent={"id": id, "side": side, **fields}))

    def update(self, **fields):
        return self.stub.UpdateAgent(pb.UpdateAgentRequest(market="m", agent={"id": "a", **fields}))

    def find(self, k=1, **fields):
        return self.stub.FindCandidates(pb.FindCandidatesRequest(
            market="m", k=k, agent={"side": pb.SIDE_SELLER, **fields})).candidates

    def refused(self, call, pattern, code=grpc.StatusCode.INVALID_ARGUMENT):
        with self.assertRaises(grpc.RpcError) as caught:
            call()
        self.assertEqual(caught.exception.code(), code, caught.exception.details())
        self.assertRegex(caught.exception.details().replace(",", ""), pattern)

    def assert_limit(self, limit, field, call):
        self.refused(lambda: call(limit + 1), rf"{field}.*\b{limit}\b")
        return call(limit)

    def test_ids_and_names(self):
        self.create()
        self.assert_limit(256, "id", lambda size: self.arrive("x" * size))
        self.refused(lambda: self.arrive("é" * 129), "256")
        self.assert_limit(256, "request_id", lambda size: self.arrive(request_id="x" * size))
        self.assert_limit(256, "class", lambda size: self.arrive("b", agent_class="x" * size))
        self.assert_limit(256, "name", lambda size: self.create("x" * size))

    def test_metadata_features_and_excludes(self):
        self.create(kind="dot")
        self.assert_limit(4096, "features", lambda size: self.arrive(features=[1] * size))
        self.assert_limit(4096, "metadata", lambda size: self.update(metadata=b"x" * size))
        self.assert_limit(4096, "metadata", lambda size: self.arrive(
            "b", features=[1] * 4096, metadata=b"x" * size))
        self.assert_limit(4096, "excludes", lambda size: self.update(
            excludes=[str(number) for number in range(size)]))
        self.assert_limit(4096, "dimensions", lambda size: self.create(
            "n", utility={"dot": {"dimensions": size}}))

    def test_k(self):
        self.create()
        for number in range(1001):
            self.arrive(str(number), value=1)
        self.assertEqual(len(self.assert_limit(1000, "k", self.find)), 1000)

    def test_classes(self):
        self.create()
        for number in range(64):
            self.arrive(str(number), agent_class=str(number))
        self.refused(lambda: self.arrive(agent_class="64"), "classes; the limit is 64")
        self.refused(lambda: self.arrive(accepts=["64"]), "classes; the limit is 64")
        self.arrive(agent_class="63")

    def test_scores(self):
        def scores(size):
            return [{"agent_id": str(number), "utility": 1} for number in range(size)]

        self.create(kind="scores")
        self.arrive("99999", pb.SIDE_SELLER)
        answer = self.assert_limit(100_000, "scores", lambda size: self.arrive(scores=scores(size)))
        self.assertEqual((answer.match.seller_id, len(answer.ignored_scores)), ("99999", 99_999))

    def test_waiting_agents(self):
        self.create(max_waiting=3)
        for name in "abc":
            self.arrive(name)
        self.refused(lambda: self.arrive("d"), "max_waiting", FULL)
        self.stub.Withdraw(pb.WithdrawRequest(market="m", agent_id="a"))
        self.arrive("d")

    def test_markets(self):
        for number in range(10_000):
            self.create(str(number))
        self.refused(self.create, "10000 markets", FULL)
        self.stub.DeleteMarket(pb.DeleteMarketRequest(market="0"))
        self.create()

    def test_numbers_that_are_not_finite(self):
        self.create()
        self.create("dot", "dot")
        self.create("scores", "scores")
        self.arrive()
        for bad in (math.nan, math.inf, -math.inf):
            for field, market, agent in [
                    ("value", "m", {"value": bad}),
                    ("latitude", "m", {"location": {"latitude": bad}}),
                    ("longitude", "m", {"location": {"longitude": bad}}),
                    ("features", "dot", {"features": [1, bad]}),
                    ("scores", "scores", {"scores": [{"agent_id": "x", "utility": bad}]})]:
                self.refused(lambda: self.arrive("b", market=market, **agent), field)
            self.refused(lambda: self.update(value=bad), "value")
            self.refused(lambda: self.find(value=bad), "value")
            model = {"version": 1, "buyer": {"base": bad}, "seller": {}}
            for field, config in [
                    ("min_utility", {"min_utility": bad}),
                    ("distance_cost", {"utility": {"surplus": {"distance_cost": bad}}}),
                    ("max_distance", {"utility": {"surplus": {"max_distance": bad}}}),
                    ("buyer", {"policy": {"utility_threshold": {"buyer": bad}}}),
                    ("floor", {"policy": {"batch": {"window": {"seconds": 1}, "floor": bad}}}),
                    ("threshold",
                     {"policy": {"last_call": {"threshold": 1, "last_threshold": bad}}}),
                    ("base", {"policy": {"priced": {"model": model}}})]:
                self.refused(lambda: self.create("n", **config), field)
        self.assertEqual(self.stub.GetStats(pb.GetStatsRequest(market="m")).last_sequence, 1)
