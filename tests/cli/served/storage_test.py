"""`matcher serve` over a data folder, and `matcher backup`."""

import os
import signal
import sqlite3
import subprocess
import time

import rpc
from program import MATCHER, ProgramTest, Server, run

SERVE = ["serve", "--listen", "127.0.0.1:0"]


def arrive(stub, agent_id, side, value, **fields):
    agent = rpc.pb.Agent(id=agent_id, side=side, value=value, **fields)
    return stub.Arrive(rpc.pb.ArriveRequest(agent=agent, request_id=agent_id))


class StorageTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.data = self.folder / "new" / "it's ?data"
        self.config = self.write(
            "market.json", {"utility": {"surplus": {}}, "policy": {"greedy": {}}})

    def serve(self, *more):
        return Server("--data", self.data, "--config", self.config, *more)

    def assert_seller_waits_in(self, folder):
        with Server("--data", folder) as server:
            answer = arrive(rpc.connect(server.address), "b", "SIDE_BUYER", 10)
        self.assertEqual((answer.match.seller_id, answer.match.utility), ("s", 7))

    def test_a_killed_server_and_its_backups_keep_their_markets(self):
        with self.serve() as server:
            arrive(rpc.connect(server.address), "s", "SIDE_SELLER", 3)
            run("backup", "--data", self.data, "--out", self.folder / "running")
            server.stop(signal.SIGKILL)
        run("backup", "--data", self.data, "--out", "file:killed", cwd=self.folder)
        for folder in (self.data, self.folder / "running", self.folder / "file:killed"):
            self.assert_seller_waits_in(folder)
            self.assertEqual(folder.stat().st_mode & 0o077, 0)

    def test_backs_up_the_default_folder_of_a_stopped_server(self):
        self.data = self.folder / "matcher-data"
        with self.serve() as server:
            arrive(rpc.connect(server.address), "s", "SIDE_SELLER", 3)
            self.assertIn("another server", run(*SERVE, cwd=self.folder, status=1).stderr)
        run("backup", "--out", "copy", cwd=self.folder)
        self.assert_seller_waits_in(self.folder / "copy")

    def test_names_damage(self):
        with self.serve() as server:
            arrive(rpc.connect(server.address), "s", "SIDE_SELLER", 3, metadata=b"landmark")
        journal = self.data / "journal.sqlite"
        journal.write_bytes(journal.read_bytes().replace(b"landmark", b"landmarc"))
        self.assert_refused(["backup", "--out", self.folder / "copy", "--data", self.data],
                            '"default"', "record 1", "checksum", status=1)
        with self.serve() as server:
            run("apply", self.write("other.json", {"name": "other", "utility": {"dot": {}},
                                                   "policy": {"greedy": {}}}),
                "--server", server.address)
            status = run("status", "--server", server.address, status=1)
            self.assertIn("other", status.stdout)
            self.assertRegex(" ".join(status.stderr.split()), '"default".*record 1.*checksum')

    def test_retention_flags_drop_old_events(self):
        for flags in (["--retain-bytes", 1000], ["--retain", "1ms", "--retain-bytes", 2 << 20]):
            self.data = self.folder / flags[0]
            with self.serve(*flags) as server:
                stub = rpc.connect(server.address)
                # In the second case the bytes alone would drop fewer than 200 events.
                for number in range(600):
                    arrive(stub, f"s{number}", "SIDE_SELLER", 3, metadata=bytes(4000))
                deadline = time.monotonic() + 60
                while stub.GetMarket(rpc.pb.GetMarketRequest()).first_sequence < 200:
                    self.assertLess(time.monotonic(), deadline, flags)
                    time.sleep(0.02)

    def test_refusals(self):
        self.assert_refused([*SERVE, "--in-memory", "--data", self.data], "not both")
        self.assert_refused([*SERVE, "--data", ""], "--data")
        self.assert_refused([*SERVE, "--data", self.config], "market.json", status=1)
        self.assert_refused(["backup", "--data", self.data], "--out")
        backup = ["backup", "--data", self.data, "--out", self.folder]
        self.assert_refused(backup, "has no journal")
        self.assertFalse(self.data.exists())
        with self.serve():
            self.assert_refused(backup, "not empty")

    def test_a_signal_ends_a_start_that_hangs(self):
        with self.serve():
            pass
        holder = sqlite3.connect(self.data / "journal.sqlite")
        self.addCleanup(holder.close)
        holder.execute("BEGIN EXCLUSIVE")
        command = [MATCHER, *SERVE, "--data", self.data]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
            # Its second thread is the one that takes signals.
            while len(os.listdir(f"/proc/{server.pid}/task")) < 2:
                self.assertIsNone(server.poll())
            server.terminate()
            self.assertEqual((server.stdout.read(), server.wait()), (b"", 0))

    def test_version_gives_the_format(self):
        self.assertIn("journal format: 3\n", run("--version").stdout)
