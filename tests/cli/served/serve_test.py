"""`matcher serve` as a process, and replays through it."""

import signal
import socket

import logs
from program import ProgramTest, Server, run, run_json

POLICIES = ["greedy", "population:4,2", "utility:5", "batch:4", "batch:2.5,3", "batch-random:4",
            "last-call:12,2", "last-call:12,2,1.5"]


class RemoteReplayTest(ProgramTest):
    def assert_same_on_a_server(self, log, *arguments):
        call = ["replay", self.write("log.csv", log), *arguments, "--matches"]
        here, there = self.folder / "here.csv", self.folder / "there.csv"
        local = run_json(*call, here)["results"]
        with Server() as server:
            remote = run_json(*call, there, "--server", server.address)["results"]
        self.assertEqual(there.read_text().splitlines(), here.read_text().splitlines())
        for ours, theirs in zip(local, remote, strict=True):
            self.assertGreater(ours["matches"], 0, ours["policy"])
            self.assertEqual(theirs["total_utility"], ours["total_utility"])
            for side in ("buyers", "sellers"):
                self.assertEqual(theirs[side]["abandoned"], ours[side]["abandoned"])

    def test_every_policy_when_agents_withdraw(self):
        self.assert_same_on_a_server(logs.city(), "--utility", "surplus:4", "--policy", *POLICIES)

    def test_every_policy_when_deadlines_are_known(self):
        self.assert_same_on_a_server(
            logs.vectors(), "--utility", "dot", "--deadlines-known", "--policy", *POLICIES)

    def test_every_policy_when_many_things_happen_at_once(self):
        self.assert_same_on_a_server(
            logs.city(digits=0), "--utility", "surplus:4", "--deadlines-known",
            "--policy", *POLICIES)

    def test_times_that_binary_fractions_cannot_hold(self):
        self.assert_same_on_a_server(
            logs.city(digits=1), "--utility", "surplus:4", "--policy", "greedy", "batch:0.7")

    def test_a_priced_policy(self):
        model = {"version": 1, "buyer": {"base": 3}, "seller": {"base": 1}}
        config = self.write("market.json", {"utility": {"surplus": {"distanceCost": 4}},
                                            "policy": {"priced": {"model": model, "margin": 1}}})
        self.assert_same_on_a_server(logs.city(), "--config", config)

    def test_given_scores(self):
        pairs = self.write("pairs.csv", "buyer_id,seller_id,utility\nann,sam,1\nbob,sam,2.5\n")
        self.assert_same_on_a_server(
            logs.SMALL, "--utility", "scores", "--pairs", pairs, "--policy", "greedy", "batch:5")


class ServeTest(ProgramTest):
    def replay(self, address, *flags, utility="surplus:0"):
        return ["replay", self.write("log.csv", logs.SMALL), "--utility", utility,
                "--policy", "greedy", "--server", address, *flags]

    def test_stops_cleanly_on_either_signal(self):
        for how in (signal.SIGTERM, signal.SIGINT):
            with self.subTest(how), Server() as server:
                self.assertEqual(server.stop(how), 0)

    def test_a_replay_never_touches_a_market_that_exists(self):
        config = self.write("market.json", {
            "name": "rides", "utility": {"surplus": {}}, "policy": {"greedy": {}}})
        with Server("--in-memory", "--config", config) as server:
            self.assert_refused(self.replay(server.address, "--market", "rides"), "rides")
            run(*self.replay(server.address, "--market", "kept"))
            self.assert_refused(self.replay(server.address, "--market", "kept"), "kept")

    def test_a_refused_row_is_named_and_the_server_goes_on(self):
        with Server() as server:
            self.assert_refused(self.replay(server.address, utility="dot"), "line 2", "features")
            self.assertEqual(run_json(*self.replay(server.address))["results"][0]["matches"], 1)

    def test_an_absent_server_is_status_1(self):
        with socket.socket() as reserved:
            reserved.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{reserved.getsockname()[1]}"
            self.assert_refused(self.replay(address), address, status=1)

    def test_a_port_in_use_is_status_1(self):
        with Server() as server:
            self.assert_refused(
                ["serve", "--in-memory", "--listen", server.address], server.address, status=1)

    def test_a_bad_config_stops_the_start(self):
        config = self.write("market.json", {"polcy": {}})
        self.assert_refused(
            ["serve", "--in-memory", "--listen", "127.0.0.1:0", "--config", config], "polcy")
