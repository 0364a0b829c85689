"""`status`, `apply` and the reading of events, against real servers."""

import itertools
import socket
from concurrent import futures

import grpc
import rpc
from program import ProgramTest, Server, run, run_json
from rpc import pb

RIDES = {"name": "rides", "utility": {"surplus": {}}, "policy": {"greedy": {}}}


class StatusAndApplyTest(ProgramTest):
    def setUp(self):
        super().setUp()
        server = self.enterContext(Server())
        self.at = ["--server", server.address]
        self.stub = rpc.connect(server.address)

    def apply(self, **changes):
        return ["apply", self.write("market.json", RIDES | changes), *self.at]

    def test_apply_creates_then_updates_and_a_repeat_changes_nothing(self):
        def sequence():
            return self.stub.GetMarket(pb.GetMarketRequest(market="rides")).last_sequence

        self.assertEqual(run(*self.apply()).stdout, 'Market "rides" created.\n')
        self.assertEqual(run_json(*self.apply())["result"], "unchanged")
        self.assertEqual(sequence(), 0)
        stricter = self.apply(policy={"utilityThreshold": {"buyer": 5}})
        self.assertEqual(run_json(*stricter)["result"], "updated")
        self.assertEqual(run_json(*stricter)["result"], "unchanged")
        self.assertEqual(sequence(), 1)
        self.assertEqual(run_json("status", *self.at)["markets"][0]["policy"], "utility:5")

    def test_a_refused_apply_leaves_the_market(self):
        run(*self.apply())
        self.assert_refused(self.apply(clock="event_time"), "clock")
        self.assert_refused(self.apply(polcy={}), "polcy")
        self.assertEqual(run_json(*self.apply())["result"], "unchanged")

    def test_status_gives_the_counts(self):
        self.assertIn("no markets", run("status", *self.at).stdout)
        run(*self.apply())
        for name, side, value in [("s", pb.SIDE_SELLER, 1), ("a", pb.SIDE_BUYER, 4),
                                  ("b", pb.SIDE_BUYER, 4), ("c", pb.SIDE_BUYER, 4)]:
            self.stub.Arrive(pb.ArriveRequest(
                market="rides", agent={"id": name, "side": side, "value": value}))
        self.stub.Withdraw(pb.WithdrawRequest(market="rides", agent_id="b"))
        [market] = run_json("status", *self.at)["markets"]
        self.assertEqual(market["buyers"],
                         {"arrived": 3, "waiting": 1, "matched": 1, "withdrawn": 1, "expired": 0,
                          "offered": 0})
        self.assertEqual(market["total_utility"], 3)
        text = run("status", *self.at).stdout
        self.assertIn("1 market, with 1 buyer and 0 sellers waiting", text.splitlines()[0])
        self.assertRegex(text, r"rides +buyers +1 +3 +1 +1 +0")

    def test_status_reads_every_page_and_prints_no_control_codes(self):
        names = [f"m{number:03}\x1b[2J" for number in range(120)]
        for name in names:
            self.stub.CreateMarket(pb.CreateMarketRequest(config=RIDES | {"name": name}))
        self.assertEqual([m["name"] for m in run_json("status", *self.at)["markets"]], names)
        self.assertNotIn("\x1b", run("status", *self.at).stdout)

    def test_an_absent_server_is_status_1(self):
        with socket.socket() as reserved:
            reserved.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{reserved.getsockname()[1]}"
            for call in (["status"], ["export", "rides"], self.apply()[:2]):
                self.assert_refused([*call, "--server", address], address, status=1)


class CuttingProxy(grpc.GenericRpcHandler):
    """Passes calls on, but ends each watch after one page, with the next of some codes."""

    def __init__(self, channel):
        self.channel, self.cuts = channel, 0
        self.codes = itertools.cycle(
            ["INTERNAL", "UNKNOWN", "UNAVAILABLE", "CANCELLED", "RESOURCE_EXHAUSTED"])

    def service(self, details):
        def watch(request, context):
            for page in self.channel.unary_stream(details.method)(request):
                yield page
                self.cuts += 1
                context.abort(grpc.StatusCode[next(self.codes)], "cut")

        if details.method.endswith("/WatchEvents"):
            return grpc.unary_stream_rpc_method_handler(watch)
        return grpc.unary_unary_rpc_method_handler(
            lambda request, _: self.channel.unary_unary(details.method)(request))


class ResumeTest(ProgramTest):
    def test_an_export_is_whole_however_its_watch_is_cut(self):
        market = self.write("market.json", RIDES | {"clock": "CLOCK_EVENT_TIME"})
        server = self.enterContext(Server("--in-memory", "--config", market))
        stub = rpc.connect(server.address)
        for number in range(300):
            stub.Arrive(pb.ArriveRequest(market="rides", event_time={"seconds": number}, agent={
                "id": str(number), "side": 1 + number % 2, "value": 9 - number % 2,
                "metadata": b"x" * 4000}))
        handler = CuttingProxy(rpc.channel(server.address))
        proxy = grpc.server(futures.ThreadPoolExecutor(2), [handler])
        port = proxy.add_insecure_port("127.0.0.1:0")
        proxy.start()
        self.addCleanup(proxy.stop, None)
        for name, address in [("direct", server.address), ("cut", f"127.0.0.1:{port}")]:
            run("export", "rides", "--out", self.folder / f"{name}.csv", "--server", address)
        self.assertGreaterEqual(handler.cuts, 5)
        self.assertEqual((self.folder / "cut.csv").read_text(),
                         (self.folder / "direct.csv").read_text())
