"""Kills a busy server again and again, and audits what its clients were told."""

import random
import signal
import sqlite3
import subprocess
import time
from contextlib import closing

from program import MATCHER, ProgramTest, Server
from scale import size
from workload import EVENT_KINDS, Workload


class CrashTest(ProgramTest):
    def start(self):
        began = time.monotonic()
        self.server = Server("--data", self.folder).__enter__()
        self.start_seconds = time.monotonic() - began
        self.addresses = [self.server.address]

    def kill(self):
        self.addresses = []
        self.assertEqual(self.server.stop(signal.SIGKILL), -signal.SIGKILL)

    def kill_while_starting(self, after):
        command = [MATCHER, "serve", "--listen", "127.0.0.1:0", "--data", self.folder]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            time.sleep(after)
            process.kill()
        self.assertEqual(process.returncode, -signal.SIGKILL)

    def snapshots(self):
        """Only while a server runs, so that recovery is never done for it."""
        path = (self.folder / "journal.sqlite").absolute()
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            return set(database.execute("SELECT id, snapshot_index FROM markets"))

    def test_no_acknowledged_decision_is_lost(self):
        rounds, chance = size(8, 200), random.Random(1)
        self.start()
        self.addCleanup(lambda: self.server.__exit__(None))
        # The padding fills the journal fast enough to cause snapshots.
        with Workload(lambda: self.addresses, padding=size(4000, 1000)) as workload:
            at_creation, snapshots = self.snapshots(), set()
            for _ in range(rounds):
                workload.await_answers(chance.randrange(1, size(1500, 600)))
                snapshots |= self.snapshots() - at_creation
                time.sleep(chance.uniform(0, 0.02))
                self.kill()
                if chance.random() < 0.3:
                    self.kill_while_starting(chance.uniform(0, self.start_seconds))
                self.start()
            workload.await_answers(100)
        self.kill()
        self.start()
        kinds = workload.audit()

        print(f"{rounds} kills, {len(snapshots)} snapshots, {workload.answered()} answers, "
              f"events {dict(kinds)}, retries {dict(workload.retries)}")
        self.assertEqual(set(kinds) - {"retuned", "deferred"}, EVENT_KINDS)
        self.assertGreaterEqual(workload.retries["UNAVAILABLE"], rounds, "too few calls were cut")
        self.assertTrue(snapshots, "no restart read a snapshot")
