"""A cluster behind a real PgBouncer."""

import signal
import subprocess
import sys
from pathlib import Path

import rpc
from client import Client, arrival
from clustered import GREEDY, PostgresCluster, new_cluster, wait_for
from program import TIMEOUT, ProgramTest, needs_program
from rpc import pb
from tools.cluster.postgres import program_path

SETTINGS = """
[databases]
matcher = host={host} port={port} user=matcher
[pgbouncer]
listen_addr = {host}
listen_port = {own_port}
unix_socket_dir =
auth_type = any
pool_mode = {mode}
default_pool_size = 30
server_round_robin = {round_robin}
"""


class PoolerTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.pgbouncer = needs_program("pgbouncer")
        self.cluster = new_cluster(self, kind=PostgresCluster, standby=False)
        self.cluster.start_store()
        self.client = self.enterContext(Client(self.cluster.addresses, 5))
        self.settings = self.cluster.home / "pgbouncer.ini"

    def configure(self, address, mode, round_robin=0):
        host, port = self.cluster.primary.address.split(":")
        self.settings.write_text(SETTINGS.format(
            host=host, port=port, own_port=address.split(":")[1], mode=mode,
            round_robin=round_robin))

    def start_pooler(self, mode, round_robin=0):
        address = self.cluster.reserve()
        self.configure(address, mode, round_robin)
        user = ["--user=nobody"] if self.settings.stat().st_uid == 0 else []
        pooler = self.cluster.process(
            "pgbouncer", address, [self.pgbouncer, *user, self.settings], "process up")
        pooler.start()
        return pooler

    def other_client(self, address):
        """Gives a function that asks for the id of its backend."""
        psql = self.enterContext(subprocess.Popen(
            [program_path("psql"), "-XAtq", self.cluster.urls_of([address])], text=True, bufsize=1,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))

        def backend():
            psql.stdin.write("SELECT pg_backend_pid();\n")
            return psql.stdout.readline().strip()

        return backend

    def test_in_session_mode_a_reconnect_ends_nobody_elses_backend(self):
        pooler, address = self.start_pooler("session"), self.cluster.reserve()
        relay = self.cluster.process("relay", address, [
            sys.executable, Path(__file__).with_name("relay.py"), f"{address}={pooler.address}"
        ], "Relaying")
        relay.start()
        server = self.cluster.add_server(self.cluster.urls_of([address]))
        self.client.create("m", **GREEDY)
        sessions = "SELECT pid FROM pg_stat_activity WHERE usename = 'matcher'"
        # First it gets its own backends again. Then others have taken them.
        for number, others in enumerate([0, 8]):
            relay.stop()
            old = set(self.cluster.sql(sessions).split())
            backends = {ask: ask() for ask in map(self.other_client, [pooler.address] * others)}
            self.assertTrue(not others or old & set(backends.values()))
            relay.start()
            self.client.call("Arrive", arrival("m", f"seller{number}", side=pb.SIDE_SELLER))
            self.assertEqual({ask: ask() for ask in backends}, backends)
            self.assertEqual(server.stop(), 0)
            server.start()
        self.assertEqual(self.client.stats("m").sellers.waiting, 2)
        self.assertNotIn("administrator command", self.cluster.primary.log.read_text())

    def test_shared_sessions_are_refused_and_left_as_they_were(self):
        for mode, round_robin in (("transaction", 0), ("transaction", 1), ("statement", 0)):
            pooler = self.start_pooler(mode, round_robin)
            url = self.cluster.urls_of([pooler.address])
            sleepers = [subprocess.Popen([program_path("psql"), "-Xc", "SELECT pg_sleep(0.3)", url],
                                         stdout=subprocess.DEVNULL) for _ in range(3)]
            self.assertEqual([sleeper.wait(TIMEOUT) for sleeper in sleepers], [0] * 3)
            self.assert_refused(["serve", "--listen", "127.0.0.1:0", "--cluster", url],
                                "pool_mode = session", status=1)
            for _ in sleepers:
                self.assertEqual(self.cluster.run("psql", "-XAtc", "SHOW lock_timeout", url), "0")
            pooler.stop()

    def test_a_change_to_transaction_mode_is_noticed(self):
        pooler = self.start_pooler("session")
        server = self.cluster.add_server(self.cluster.urls_of([pooler.address]))
        self.client.create("m", **GREEDY)
        self.configure(pooler.address, "transaction", round_robin=1)
        pooler.send(signal.SIGHUP)
        stub = rpc.connect(server.address)
        wait_for("an error that says so", lambda: "pool_mode = session" in (
            stub.GetStats.future(pb.GetStatsRequest(market="m"), timeout=TIMEOUT).details() or ""))
