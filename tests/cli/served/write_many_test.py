"""WriteMany against the same writes made one at a time."""

import random
import signal

import grpc
import rpc
from connect import OverJson
from metrics_test import Metered
from program import ProgramTest, Server
from rpc import pb

Code = grpc.StatusCode
CALLS = {"arrive": "Arrive", "update": "UpdateAgent", "withdraw": "Withdraw"}


def create(stub, name, policy=None, **fields):
    stub.CreateMarket(pb.CreateMarketRequest(config={
        "name": name, "utility": {"surplus": {}}, "policy": policy or {"greedy": {}},
        "clock": pb.CLOCK_EVENT_TIME, **fields}))


def random_writes(seed, count):
    """Among so few ids that many are refused."""
    draw = random.Random(seed)
    writes = []
    for number in range(count):
        agent = {"id": f"a{draw.randrange(25)}", "value": draw.uniform(0, 10)}
        time = {"event_time": {"seconds": number // 2}}
        side = {"side": draw.choice([pb.SIDE_BUYER] * 5 + [pb.SIDE_SELLER] * 5 + [0])}
        writes.append(draw.choice([
            *[{"arrive": {"agent": agent | side, **time}}] * 2,
            {"update": {"agent": agent, **time}}, {"withdraw": {"agent_id": agent["id"], **time}}]))
    return writes


def alone(stub, market, write):
    """The result that the write's own call amounts to."""
    [(kind, fields)] = write.items()
    try:
        answer = getattr(stub, CALLS[kind])(
            getattr(pb, CALLS[kind] + "Request")(market=market, **fields))
    except grpc.RpcError as error:
        return pb.WriteManyResponse.Result(
            status={"code": error.code().value[0], "message": error.details()})
    return pb.WriteManyResponse.Result(
        status={}, **{field.name: value for field, value in answer.ListFields()})


def history(stub, market):
    watch = stub.WatchEvents(pb.WatchEventsRequest(market=market, stop_at_end=True))
    return [event for page in watch for event in page.events]


def buyers(count, **agent):
    return [{"arrive": {"agent": {"id": str(number), "side": pb.SIDE_BUYER, **agent}}}
            for number in range(count)]


class WriteManyTest(ProgramTest):
    def test_it_gives_the_answers_events_and_counts_of_single_calls(self):
        policies = [{"utility_threshold": {"buyer": 2}}, {"batch": {"window": {"seconds": 3}}},
                    {"adaptive": {}}]
        with Metered() as server:
            stub = server.stub
            for seed, policy in enumerate(policies):
                one, many = f"one{seed}", f"many{seed}"
                for name in (one, many):
                    create(stub, name, policy, default_ttl={"seconds": 12})
                writes = random_writes(seed, 300)
                results = [result for start in range(0, 300, 70) for result in stub.WriteMany(
                    pb.WriteManyRequest(market=many, writes=writes[start:start + 70])).results]
                self.assertEqual(results, [alone(stub, one, write) for write in writes])
                self.assertGreater(len({result.status.code for result in results}), 3)
                self.assertEqual(history(stub, many), history(stub, one))
                page = server.scrape()
                self.assertGreater(page("matches_total", market=many), 10)
                self.assertEqual(page("matches_total", market=many),
                                 page("matches_total", market=one))

    def test_one_id_covers_the_call_through_a_crash(self):
        request = pb.WriteManyRequest(market="m", request_id="r", writes=random_writes(1, 1000))
        with Server("--data", self.folder / "data") as server:
            stub = rpc.connect(server.address)
            create(stub, "m")
            first, events = stub.WriteMany(request), history(stub, "m")
            server.stop(signal.SIGKILL)
        self.assertEqual({event.request_id for event in events}, {"r"})
        with Server("--data", self.folder / "data") as server:
            stub = rpc.connect(server.address)
            self.assertEqual(stub.WriteMany(request), first)
            self.assertEqual(history(stub, "m"), events)
            del request.writes[-1]
            with self.assertRaises(grpc.RpcError) as caught:
                stub.WriteMany(request)
            self.assertEqual(caught.exception.code(), Code.INVALID_ARGUMENT)

    def test_limits_hold_for_each_write_and_for_their_number(self):
        with Server() as server:
            stub = rpc.connect(server.address)
            create(stub, "m")

            def send(writes):
                return stub.WriteMany(pb.WriteManyRequest(
                    market="m", writes=writes, event_time={"seconds": 1})).results

            for writes, words in [(buyers(1001), "writes has 1001"),
                                  (buyers(2, tags=["x"] * 65), "tags has 65")]:
                with self.assertRaises(grpc.RpcError) as caught:
                    send(writes)
                self.assertIn(words, caught.exception.details())
            self.assertEqual(history(stub, "m"), [])
            self.assertEqual([result.token for result in send(buyers(1000, tags=["x", "y"]))],
                             list(range(1, 1001)))
            odd = send([{}, {"withdraw": {"agent_id": "1", "market": "other"}},
                        {"withdraw": {"agent_id": "1", "request_id": "r"}},
                        {"withdraw": {"agent_id": "1", "market": "m"}}])
            self.assertEqual([result.status.code for result in odd], [3, 3, 3, 0])


class WriteManyOverJsonTest(OverJson, WriteManyTest):
    pass
