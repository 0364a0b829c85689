"""`matcher export`, and the loop from a log through a server back to a log."""

import os
import random

import logs
import rpc
from program import ProgramTest, Server, read_csv, run, run_json
from rpc import pb

BUYER, SELLER = pb.SIDE_BUYER, pb.SIDE_SELLER


class ExportCase(ProgramTest):
    server_flags = []

    def setUp(self):
        super().setUp()
        server = self.enterContext(Server("--in-memory", *self.server_flags))
        self.at = ["--server", server.address]
        self.stub = rpc.connect(server.address)
        self.out, self.pairs = self.folder / "out.csv", self.folder / "pairs.csv"

    def export(self, *flags):
        """Returns the rows, and keeps the warnings."""
        self.warnings = run("export", "m", "--out", self.out, *flags, *self.at).stderr
        return read_csv(self.out)


class LoopTest(ExportCase):
    def assert_loop_closes(self, text, utility, policy, pairs=None):
        log = self.write("log.csv", text)
        before, after = self.folder / "before.csv", self.folder / "after.csv"
        market = ["--utility", utility, "--policy", policy]
        run("replay", log, *market, *(["--pairs", pairs] if pairs else []), "--matches", before,
            "--market", "m", *self.at)
        scores = ["--pairs", self.pairs] if pairs else []
        rows = self.export(*scores)
        self.assertEqual(self.warnings, "")

        matches = read_csv(before)
        self.assertGreater(len(matches), 30)
        matched = {match[key] for match in matches for key in ("buyer_id", "seller_id")}
        for given, row in zip(read_csv(log), rows, strict=True):
            patience = float(given.pop("patience"))
            for column, cell in given.items():
                kind = str if column in ("id", "side") else float
                self.assertEqual(kind(row[column]), kind(cell))
            self.assertEqual(row["outcome"], "matched" if row["id"] in matched else "abandoned")
            if row["outcome"] == "abandoned":
                self.assertAlmostEqual(
                    float(row["departure_time"]), float(row["arrival_time"]) + patience)

        run("replay", self.out, *market, *scores, "--matches", after)
        self.assertEqual(read_csv(after), matches)
        study = run_json("calibrate", self.out, "--utility", utility, *scores, "--policy", "greedy")
        self.assertAlmostEqual(study["buyers"]["arrival_rate"], 1, delta=0.2)
        self.assertAlmostEqual(study["buyers"]["abandon_rate"], 1 / 30, delta=1 / 60)

    def test_surplus(self):
        self.assert_loop_closes(logs.city(), "surplus:4", "utility:8")

    def test_dot_in_batches(self):
        self.assert_loop_closes(logs.vectors(), "dot", "batch:7,6")

    def test_scores(self):
        agents = [line.split(",")[:2] for line in logs.city().splitlines()[1:]]
        draw = random.Random(1)
        lines = [f"{buyer},{seller},{draw.expovariate(1)}\n"
                 for place, (buyer, side) in enumerate(agents) if side == "buyer"
                 for seller, other in agents[max(0, place - 30):place + 30] if other == "seller"]
        pairs = self.write("given.csv", "buyer_id,seller_id,utility\n" + "".join(lines))
        self.assert_loop_closes(logs.city(), "scores", "utility:2.5", pairs)


class HistoryTest(ExportCase):
    server_flags = ["--retain-bytes", 1 << 20]

    def create(self, utility="surplus", **fields):
        self.stub.CreateMarket(pb.CreateMarketRequest(config={
            "name": "m", "utility": {utility: {}}, "policy": {"utility_threshold": {"buyer": 5}},
            "clock": pb.CLOCK_EVENT_TIME, **fields}))

    def call(self, method, time, **fields):
        return getattr(self.stub, method)(getattr(pb, method + "Request")(
            market="m", event_time={"seconds": time}, **fields))

    def arrive(self, time, name, side, **fields):
        return self.call("Arrive", time, agent={"id": name, "side": side, **fields})

    def stays(self, *flags):
        columns = ("id", "arrival_time", "departure_time", "outcome", "ttl")
        return [" ".join(row.get(column, "") for column in columns).strip()
                for row in self.export(*flags)]

    def test_declines_updates_returns_and_waiting(self):
        self.create()
        self.arrive(1, "sam", SELLER)
        match = self.arrive(2, "ann", BUYER, value=9).match
        self.arrive(3, "sam", SELLER, value=8)
        self.call("DeclineMatch", 4, match_id=match.id, return_buyer=True, return_seller=True)
        self.arrive(5, "bob", BUYER, value=1, ttl={"seconds": 2})
        self.call("UpdateAgent", 6, agent={"id": "bob", "value": 2, "ttl": {"seconds": 4}})
        self.arrive(11, "sue", SELLER)
        self.arrive(12, "cy", BUYER)
        self.call("Withdraw", 13, agent_id="cy")
        self.call("AdvanceTime", 20)
        stays = ["sam 1 2 abandoned", "ann 2 11 matched", "sam 3 20 waiting", "bob 5 10 expired 5",
                 "sue 11 11 matched", "cy 12 13 abandoned"]
        self.assertEqual(self.stays(), stays)
        self.assertEqual(read_csv(self.out)[3]["value"], "1")
        self.assertRegex(self.warnings, r"Updates: 1\b.*\n.*Declined matches: 1\b")
        run("replay", self.out, "--utility", "surplus:0", "--policy", "greedy")
        for span in (["2", "11"], ["-18s", "-9s"], ["1970-01-01T00:00:02", "1970-01-01 00:00:11Z"]):
            self.assertEqual(self.stays("--from", span[0], "--to", span[1]), stays[1:4])
        self.assertEqual(self.stays("--from", "15"), [])
        self.assertIn("No agent", self.warnings)

    def test_pairs_have_each_score_at_its_time_and_only_agents_with_a_row(self):
        def scores(**utilities):
            return [{"agent_id": name, "utility": value} for name, value in utilities.items()]

        self.create("scores")
        for time, name in enumerate(["old", "sam", "sue"]):
            self.arrive(time, name, SELLER)
        self.arrive(3, "ann", BUYER, scores=scores(old=1, sam=2, gone=3))
        self.call("UpdateAgent", 4, agent={"id": "sue", "scores": scores(ann=3)})
        self.call("UpdateAgent", 5, agent={"id": "ann", "scores": scores(sam=4)})
        self.export("--from", "1", "--pairs", self.pairs)
        self.assertEqual(self.pairs.read_text().split()[1:],
                         ["ann,sam,2,3,4", "ann,sue,3,4,5", "ann,sam,4,5,6"])
        replayed = run_json("replay", self.out, "--utility", "scores", "--pairs", self.pairs,
                            "--policy", "greedy")
        self.assertEqual(replayed["results"][0]["total_utility"], 2)  # All that ann came with.
        self.export()
        self.assertIn("--pairs", self.warnings)

    def test_the_servers_clock_gives_dates_and_every_field_has_a_column(self):
        self.create(clock=pb.CLOCK_SERVER, default_ttl={"seconds": 3600})
        self.stub.Arrive(pb.ArriveRequest(market="m", agent={
            "id": "=1,2", "side": BUYER, "agent_class": "a", "accepts": ["a", "b"],
            "excludes": ["x"]}))
        [row] = self.export("--from", "-1h")
        self.assertRegex(row.pop("arrival_time"), r"^2\d{3}-\d\d-\d\dT")
        del row["departure_time"]
        self.assertEqual(row, {"id": "'=1,2", "side": "buyer", "outcome": "waiting", "value": "0",
                               "class": "a", "accepts": "a|b", "excludes": "x", "ttl": "3600"})
        self.assertIn("'=1,2", run("export", "m", *self.at).stdout)

    def test_a_history_that_retention_has_cut(self):
        self.create()
        for time in range(1500):
            self.arrive(time, str(time), BUYER, metadata=b"x" * 4096)
        self.call("Withdraw", 1500, agent_id="0")
        ids = [int(row["id"]) for row in self.export()]
        self.assertEqual(ids, list(range(ids[0], 1500)))
        self.assertIn(f"dropped the first {ids[0]:,} events", self.warnings)
        self.assertEqual(len(self.export("--from", "1490")), 10)
        self.assertEqual(self.warnings, "")

    def test_a_filter_that_has_no_column_is_refused_once_it_matters(self):
        self.create()
        self.arrive(0, "s", SELLER, attributes={"seats ": 4})
        self.export()
        self.assertIn("no range asks for", self.warnings)
        self.arrive(1, "b", BUYER, ranges={"seats ": pb.Range(min=6)})
        for rows in ("agents", "events"):
            self.assert_refused(["export", "m", "--rows", rows, *self.at], '"seats "')

    def test_a_failure_leaves_the_old_file(self):
        self.out.write_text("old")
        call = ["export", "m", "--out", self.out, *self.at]
        self.assert_refused(call, '"m"')
        self.create("dot")
        self.arrive(1, "ann", BUYER, features=[1 / 3] * 300)  # Small as floats, large as text.
        self.assert_refused([*call, "--from", "soon"], "--from", "soon")
        self.assert_refused([*call, "--from", "5", "--to", "5"], "before")
        self.assert_refused([*call, "--pairs", self.pairs], "--pairs")
        # It inherits Python's disregard of SIGXFSZ, and so meets the limit as a full disk.
        full = run(*call, status=1, under=["prlimit", "--fsize=2000"], restore_signals=False)
        self.assertIn(str(self.out.name), full.stderr)
        self.assertEqual(self.out.read_text(), "old")
        self.assertEqual(os.listdir(self.folder), ["out.csv"])
