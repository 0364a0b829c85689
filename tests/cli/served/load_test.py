"""`matcher load` against a real server."""

import json
import signal
import subprocess
import time

from program import MATCHER, TIMEOUT, ProgramTest, Server, run, run_json


class LoadTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.server = self.enterContext(Server())
        self.load = ["load", "--server", self.server.address]

    def markets(self):
        return run_json("status", "--server", self.server.address)["markets"]

    def start_load(self, *arguments):
        """Returns once the first buyer has arrived."""
        process = self.enterContext(subprocess.Popen(
            [MATCHER, *self.load, "--waiting", "5", *arguments],
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        self.addCleanup(process.kill)
        while not any(market["buyers"]["arrived"] for market in self.markets()):
            self.assertIsNone(process.poll())
        return process

    def pause(self, process, seconds):
        process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        process.send_signal(signal.SIGCONT)

    def test_offers_each_rate_and_leaves_nothing(self):
        rows = run_json(*self.load, "--rate", 200, 400, "--duration", 0.5, "--waiting", 30)["rates"]
        self.assertEqual([row["offered_rate"] for row in rows], [200, 400])
        for row in rows:
            expected = row["offered_rate"] / 2
            self.assertAlmostEqual(row["answered"] + row["unsent"], expected,
                                   delta=4 * expected**0.5)
            self.assertEqual(row["errors"], 0)
            self.assertAlmostEqual(row["waiting"], 30, delta=1)
            latency = row["latency"]
            self.assertTrue(0 < latency["p50"] <= latency["p90"])
            self.assertIsNone(latency["p99.9"])
        self.assertEqual(self.markets(), [])

    def test_doubles_until_saturation(self):
        rows = run_json(*self.load, "--duration", "50ms", "--waiting", 5)["rates"]
        self.assertEqual([row["offered_rate"] for row in rows],
                         [500 * 2**step for step in range(len(rows))])
        self.assertEqual([row["saturated"] for row in rows], [False] * (len(rows) - 1) + [True])

    def test_a_stall_counts_against_every_call_due_in_it(self):
        process = self.start_load("--rate", "200", "--duration", "3s", "--in-flight", "1", "--json")
        self.pause(self.server.process, 1)
        [row] = json.loads(process.communicate(timeout=TIMEOUT)[0])["rates"]
        # Timed from the actual send, only one call would be slow.
        self.assertGreater(row["latency"]["p90"], 0.4)

    def test_owns_up_to_its_own_stall(self):
        process = self.start_load("--rate", "100", "--duration", "3s")
        self.pause(process, 1)
        self.assertIn("generator itself fell behind", process.communicate(timeout=TIMEOUT)[0])

    def test_an_interrupt_deletes_the_market(self):
        process = self.start_load("--rate", "100", "--duration", "1h")
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.wait(TIMEOUT), 1)
        self.assertEqual(self.markets(), [])

    def test_copies_a_config_and_spares_its_market(self):
        utilities = {"dot": {"dimensions": 3}, "surplus": {"distanceCost": 1}, "scores": {}}
        for name, settings in utilities.items():
            config = self.write("config.json", {
                "name": name, "utility": {name: settings}, "policy": {"greedy": {}},
                "clock": "CLOCK_EVENT_TIME"})
            run("apply", config, "--server", self.server.address)
            [row] = run_json(*self.load, "--config", config, "--rate", 300,
                             "--duration", 0.2)["rates"]
            self.assertEqual(row["errors"], 0)
            self.assertLess(row["waiting"], row["answered"])
        self.assertEqual([market["sellers"]["arrived"] for market in self.markets()], [0, 0, 0])

    def test_counts_errors(self):
        config = self.write("config.json", {
            "utility": {"scores": {}}, "policy": {"greedy": {}}, "paused": True, "maxWaiting": 2})
        answer = run_json(*self.load, "--config", config, "--rate", 100, "--duration", 0.5,
                          "--waiting", 100_000)
        [row] = answer["rates"]
        self.assertEqual(row["answered"], 2)
        self.assertGreater(row["errors"], 0)
        self.assertIn("RESOURCE_EXHAUSTED", row["first_error"])
        self.assertIsNone(answer["sustained_rate"])

    def test_refuses_bad_flags(self):
        self.assert_refused(["load"], "--server")
        for flag, value in [("--rate", "0"), ("--rate", "nan"), ("--rate", "1e9"),
                            ("--duration", "2h"), ("--waiting", "0"), ("--in-flight", "0")]:
            self.assert_refused([*self.load, flag, value], flag)
