"""Metrics, limits and shutdown: what an operator sees of a running server."""

import http.client
import queue
import random
import re
import signal
from pathlib import Path

import grpc
import rpc
from program import TIMEOUT, ProgramTest, Server
from rpc import pb

ROOT = Path(__file__).absolute().parents[3]
Code = grpc.StatusCode


class Scrape:
    """One page of metrics, each line of which must be well formed."""

    def __init__(self, address):
        connection = http.client.HTTPConnection(address, timeout=TIMEOUT)
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
        connection.close()
        self.families = set(re.findall(r"^# TYPE (matcher_\w+)", text, re.MULTILINE))
        self.series = []
        label = r'(\w+)="((?:[^"\\]|\\[n"\\])*)"'
        for line in text.rstrip("\n").split("\n"):
            if line.startswith("#"):
                continue
            found = re.fullmatch(rf"(\w+)(?:\{{((?:{label},?)*)\}})? (\S+)", line)
            labels = {key: re.sub(r"\\(.)", lambda m: "\n" if m[1] == "n" else m[1], value)
                      for key, value in re.findall(label, found[2] or "")}
            self.series.append((found[1], labels, float(found[5])))

    def __call__(self, name, **labels):
        """The sum of the series that have those labels; there must be one."""
        values = [value for found, all_labels, value in self.series
                  if found == f"matcher_{name}" and labels.items() <= all_labels.items()]
        if not values:
            raise AssertionError(f"no series {name} {labels}")
        return sum(values)

    def markets(self):
        return {labels["market"] for _, labels, _ in self.series if "market" in labels}


class Metered(Server):
    def __init__(self, *arguments):
        super().__init__(*arguments or ["--in-memory"], "--metrics", "127.0.0.1:0")

    def __enter__(self):
        super().__enter__()
        line = self.process.stdout.readline()
        self.metrics = re.fullmatch(r"Metrics on http://(\S+)/metrics\n", line)[1]
        self.stub = rpc.connect(self.address)
        return self

    def scrape(self):
        return Scrape(self.metrics)

    def create(self, name="", **fields):
        self.stub.CreateMarket(pb.CreateMarketRequest(config={
            "name": name, "utility": {"surplus": {}}, "policy": {"greedy": {}},
            "clock": "CLOCK_EVENT_TIME", **fields}))


def arrival(agent_id, side, value, time, kind=pb.ArriveRequest, market="", **agent):
    return kind(market=market, request_id=agent_id, event_time={"seconds": time},
                agent={"id": agent_id, "side": f"SIDE_{side.upper()}", "value": value, **agent})


def code_of(call, *arguments):
    try:
        call(*arguments)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


class OpenStream:
    """An arrival stream that the test feeds item by item."""

    def __init__(self, stub):
        self.requests = queue.Queue()
        self.answers = stub.ArriveStream(iter(self.requests.get, None), timeout=TIMEOUT)

    def send(self, agent_id):
        self.requests.put(arrival(agent_id, "buyer", 1, 0, pb.ArriveStreamRequest))
        return next(self.answers)

    def close(self):
        self.requests.put(None)


class MetricsTest(ProgramTest):
    def test_a_story_with_known_counts(self):
        with Metered() as server:
            server.create()
            stub = server.stub
            stub.Arrive(arrival("sam", "seller", 2, 0))
            stub.Arrive(arrival("sue", "seller", 50, 0, ttl={"seconds": 5}))
            stub.Arrive(arrival("sid", "seller", 60, 0))
            stub.Arrive(arrival("sal", "seller", 70, 0))
            for _ in range(2):  # A repeat decides nothing.
                match = stub.Arrive(arrival("ann", "buyer", 10, 20)).match
            stub.Withdraw(pb.WithdrawRequest(agent_id="sid", event_time={"seconds": 21}))
            stub.GetStats(pb.GetStatsRequest())
            self.assertEqual(code_of(stub.GetAgent, pb.GetAgentRequest(agent_id="?")),
                             Code.NOT_FOUND)
            list(stub.ArriveStream(iter([arrival("bob", "buyer", 1, 22, pb.ArriveStreamRequest),
                                         pb.ArriveStreamRequest()])))
            page = server.scrape()
            stub.DeclineMatch(pb.DeclineMatchRequest(match_id=match.id, event_time={"seconds": 23}))
            declined = server.scrape()
        for name, labels, expected in [
            ("serving", {}, 1), ("markets", {}, 1), ("market_available", {}, 1),
            ("arrivals_total", {"side": "seller", "market": "default"}, 4),
            ("arrivals_total", {"side": "buyer"}, 2),
            ("waiting_agents", {"side": "seller"}, 1), ("waiting_agents", {"side": "buyer"}, 1),
            ("matches_total", {}, 1), ("match_utility_sum", {}, 8),
            ("abandonments_total", {"side": "seller", "reason": "expired"}, 1),
            ("abandonments_total", {"side": "seller", "reason": "withdrawn"}, 1),
            ("abandonments_total", {"side": "buyer"}, 0),
            ("wait_seconds_sum", {"side": "seller"}, 20), ("wait_seconds_count", {}, 2),
            ("wait_seconds_bucket", {"side": "seller", "le": "15"}, 0),
            ("wait_seconds_bucket", {"side": "seller", "le": "30"}, 1),
            ("wait_seconds_bucket", {"side": "buyer", "le": "0"}, 1),
            ("call_seconds_count", {"method": "Arrive"}, 6),
            ("call_seconds_count", {"method": "ArriveStream"}, 1),
            ("commit_seconds_count", {}, 8), ("refusals_total", {}, 2),
            ("refusals_total", {"method": "GetAgent", "code": "NOT_FOUND"}, 1),
            ("refusals_total", {"method": "ArriveStream", "code": "INVALID_ARGUMENT"}, 1),
        ]:
            self.assertEqual(page(name, **labels), expected, (name, labels))
        self.assertEqual(declined("declines_total"), 1)
        self.assertEqual(declined("abandonments_total", reason="withdrawn"), 3)

    def test_recovery_restores_the_pools_and_counts_nothing_again(self):
        with Metered("--data", self.folder / "data") as server:
            server.create()
            for name, side, value in [("sam", "seller", 1), ("sue", "seller", 2),
                                      ("ann", "buyer", 5)]:
                server.stub.Arrive(arrival(name, side, value, 0))
            server.stop(signal.SIGKILL)
        with Metered("--data", self.folder / "data") as server:
            page = server.scrape()
            self.assertEqual(
                [page("waiting_agents"), page("arrivals_total"), page("matches_total")], [1, 0, 0])
            server.stub.Arrive(arrival("bob", "buyer", 5, 0))
            self.assertEqual(server.scrape()("matches_total"), 1)

    def test_names_stay_text_and_go_with_their_market(self):
        name = 'Zürich "west"\\n} 1\nmatcher_markets 99'
        with Metered() as server:
            server.create(name)
            server.stub.Arrive(arrival("sam", "seller", 1, 0, market=name))
            code_of(server.stub.GetStats, pb.GetStatsRequest(market="never created"))
            page = server.scrape()
            self.assertEqual((page.markets(), page("markets")), ({name}, 1))
            server.stub.DeleteMarket(pb.DeleteMarketRequest(market=name, request_id="kept"))
            self.assertEqual(server.scrape().markets(), set())
            server.create(name)
            self.assertEqual(server.scrape()("arrivals_total"), 0)

    def test_a_batch_gives_its_gap(self):
        draw = random.Random(1)
        with Metered() as server:
            server.create(utility={"dot": {}}, policy={"batch": {"window": {"seconds": 1}}})
            for time, count in ((0, 2), (5, 2700)):  # The second is too large to solve exactly.
                list(server.stub.ArriveStream(
                    arrival(f"{side}{time}-{number}", side, 0, time, pb.ArriveStreamRequest,
                            features=[12, *(draw.gauss(0, 3) for _ in range(15))])
                    for side in ("buyer", "seller") for number in range(count)))
                server.stub.AdvanceTime(pb.AdvanceTimeRequest(event_time={"seconds": time + 2}))
                gap = server.scrape()("batch_gap")
                self.assertTrue(0 < gap < 0.03 if time else gap == 0, gap)

    def test_the_alerts_and_the_manual_name_real_metrics(self):
        with Metered() as server:
            server.create()
            page = server.scrape()
        alerts = (ROOT / "examples/alerts.yml").read_text()
        used = re.findall(r"matcher_(\w+)(?:\{(.*?)\})?", alerts)
        self.assertGreater(len(used), 5)
        for name, selector in used:
            page(name)
            for label, values in re.findall(r'(\w+)=~?"(.*?)"', selector):
                for value in values.split("|"):
                    page(name, **{label: value})
        manual = (ROOT / "docs/operations.md").read_text()
        only_if_adaptive = {"matcher_price", "matcher_late_solves_total",
                            "matcher_gain_over_greedy", "matcher_forecast_weight"}
        self.assertEqual(set(re.findall(r"^\| `(matcher_\w+)`", manual, re.MULTILINE)),
                         page.families | only_if_adaptive | {"matcher_batch_gap"})

    def test_a_port_in_use_is_status_1(self):
        with Metered() as server:
            self.assert_refused(["serve", "--in-memory", "--listen", "127.0.0.1:0",
                                 "--metrics", server.metrics], server.metrics, status=1)


class LimitsTest(ProgramTest):
    def test_a_busy_market_refuses_while_another_and_the_metrics_answer(self):
        draw = random.Random(1)
        with Metered("--in-memory", "--max-calls-per-market", 1) as server:
            stub = server.stub
            server.create("calm")
            server.create(utility={"dot": {"dimensions": 8}},
                          policy={"batch": {"window": {"seconds": 10}}})

            def busy():
                return code_of(stub.GetStats, pb.GetStatsRequest()) == Code.RESOURCE_EXHAUSTED

            # One call solves a large batch. Refusals on both sides of the other calls show that
            # none of them waited for it. A round in which it ends too soon is repeated.
            for turn in range(1, 21):
                list(stub.ArriveStream(
                    arrival(f"{turn}-{n}", ("buyer", "seller")[n % 2], 0, 100 * turn + 1,
                            pb.ArriveStreamRequest, features=[draw.random() for _ in range(8)])
                    for n in range(2000)))
                batch = stub.AdvanceTime.future(
                    pb.AdvanceTimeRequest(event_time={"seconds": 100 * turn + 50}))
                while not batch.done() and not busy():
                    pass
                stub.Arrive(arrival(str(turn), "buyer", 1, 0, market="calm"))
                page = server.scrape()
                if busy():
                    break
                batch.exception()
            else:
                self.fail("no call overlapped a batch")
            batch.result()
            self.assertGreater(page("refusals_total", code="RESOURCE_EXHAUSTED"), 0)
            self.assertFalse(busy())

    def test_the_flags_set_the_limits(self):
        with Metered("--in-memory", "--max-markets", 1, "--max-watchers", 1,
                     "--max-arrival-streams", 1, "--max-memo-bytes", 1 << 20) as server:
            stub = server.stub
            server.create()
            self.assertEqual(code_of(server.create, "second"), Code.RESOURCE_EXHAUSTED)
            stream = OpenStream(stub)
            stream.send("ann")
            self.assertEqual(code_of(list, stub.ArriveStream(iter([]))), Code.RESOURCE_EXHAUSTED)
            watch = stub.WatchEvents(pb.WatchEventsRequest())
            next(watch)
            self.assertEqual(code_of(next, stub.WatchEvents(pb.WatchEventsRequest())),
                             Code.RESOURCE_EXHAUSTED)
            watch.cancel()
            for n in range(5000):
                stream.requests.put(arrival(f"{n:250}", "buyer", 1, 0, pb.ArriveStreamRequest))
            stream.close()
            self.assertIn("1048576 bytes", list(stream.answers)[-1].status.message)

    def test_bad_limits_are_refused(self):
        for flag, value in [("--max-markets", 0), ("--max-threads", 2), ("--max-watchers", -1),
                            ("--max-calls-per-market", 1000), ("--max-memo-bytes", 2048),
                            ("--drain", "soon")]:
            self.assert_refused(
                ["serve", "--in-memory", "--listen", "127.0.0.1:0", flag, value], flag)


class DrainTest(ProgramTest):
    def test_sigterm_ends_watches_and_waits_for_an_open_stream(self):
        with Metered("--in-memory", "--drain", "1h") as server:
            server.create()
            stream = OpenStream(server.stub)
            stream.send("ann")
            watch = server.stub.WatchEvents(pb.WatchEventsRequest(), timeout=TIMEOUT)
            next(watch)
            server.process.send_signal(signal.SIGTERM)
            self.assertEqual(code_of(next, watch), Code.UNAVAILABLE)
            self.assertEqual(server.scrape()("serving"), 0)
            with self.assertRaises(grpc.RpcError) as refusal:
                stream.send("bob")
            self.assertIn("shutting down", refusal.exception.details())
            stream.close()
            self.assertEqual(server.process.wait(TIMEOUT), 0)

    def test_an_idle_stream_is_cancelled_after_the_drain_time(self):
        with Metered("--in-memory", "--drain", "0.1s") as server:
            server.create()
            stream = OpenStream(server.stub)
            stream.send("ann")
            self.assertEqual(server.stop(), 0)
            self.assertIn(code_of(next, stream.answers), [Code.UNAVAILABLE, Code.CANCELLED])
            stream.close()
