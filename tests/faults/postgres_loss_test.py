"""Set-ups of PostgreSQL that can lose a commit, and what a cluster does once one has."""

import re
import shutil
import signal

import grpc

import rpc
from client import Client, arrival
from clustered import GREEDY, PostgresCluster, market_on, new_cluster, outcome, wait_for
from program import TIMEOUT, ProgramTest
from rpc import pb
from tools.cluster.base import without_root
from tools.cluster.postgres import program_path

ACCEPT = "--accept-data-loss"


class StoreTest(ProgramTest):
    def start(self, standby, flags=()):
        self.cluster = new_cluster(self, flags, PostgresCluster, standby=standby)
        self.cluster.start_store()
        self.client = self.enterContext(Client(self.cluster.addresses, 5))

    def match(self, market, name):
        """Makes a match, and gives its number from 1. Ids count events, of which it takes 3."""
        self.client.call("Arrive", arrival(market, f"{name}-seller", side=pb.SIDE_SELLER))
        return self.client.call(
            "Arrive", arrival(market, f"{name}-buyer", side=pb.SIDE_BUYER, value=9)).match.id / 3


class SettingsTest(StoreTest):
    def first_words(self, *flags):
        self.cluster.flags = flags
        server = self.cluster.add_server()
        self.assertEqual(server.stop(), 0)
        return server.log.read_text()

    def assert_no_start(self, reason):
        self.assert_refused(["serve", "--listen", "127.0.0.1:0", "--cluster", self.cluster.urls],
                            reason, ACCEPT, status=1)
        self.assertRegex(self.first_words(ACCEPT), f"warning: .*{reason}")

    def test_it_says_what_an_acknowledgement_means_or_does_not_start(self):
        self.start(standby=True)
        for level in ("on", "off", "local", "remote_write"):
            self.cluster.configure(synchronous_commit=level)
            self.assertIn("on that of its synchronous standby", self.first_words())
        self.assertIn("in the memory of its synchronous standby", self.first_words(ACCEPT))
        self.cluster.configure(fsync="off")
        self.assert_no_start("fsync off")
        self.cluster.configure(fsync="on", synchronous_standby_names="")
        self.assert_no_start("no standby of PostgreSQL is synchronous")
        self.cluster.standby.stop()
        self.assertIn("which has no standby", self.first_words())

    def test_settings_that_turn_unsafe_stop_all_answers_until_they_are_mended(self):
        self.start(standby=True)
        self.cluster.configure(synchronous_standby_names="")
        self.cluster.standby.stop()
        server = self.cluster.add_server()
        self.client.create("m", **GREEDY)
        stub, configure = rpc.connect(server.address), self.cluster.configure
        for number, (spoil, mend) in enumerate([
                (self.cluster.standby.start, lambda: configure(synchronous_standby_names="*")),
                (lambda: configure(fsync="off"), lambda: configure(fsync="on"))], 1):
            spoil()
            wait_for("health to tell", lambda: rpc.health(server.address) == "NOT_SERVING")
            refused = stub.Arrive.future(arrival("m", "refused", side=pb.SIDE_SELLER))
            self.assertEqual(outcome(refused), "UNAVAILABLE")
            self.assertIn(ACCEPT, refused.details())
            mend()
            self.assertEqual(self.match("m", number), number)
            wait_for("health to recover", lambda: rpc.health(server.address) == "SERVING")

    def test_backups_and_logical_consumers_are_no_standbys(self):
        self.start(standby=False)
        self.cluster.sql("ALTER SYSTEM SET wal_level = logical")
        self.cluster.primary.stop()
        self.cluster.primary.start()
        self.cluster.sql("SELECT pg_create_logical_replication_slot('changes', 'test_decoding')")
        url = f"--dbname=postgresql://postgres@{self.cluster.primary.address}/matcher"
        named = f"{url}?application_name=nightly"
        for name, *arguments in (
                ["pg_recvlogical", named, "--slot=changes", "--start", "--file=changes"],
                ["pg_receivewal", url, "--directory=."],
                ["pg_basebackup", named, "--pgdata=copy", "--checkpoint=fast", "--max-rate=32k"]):
            command = [*without_root(), program_path(name), *arguments]
            consumer = self.cluster.process(name, "", command, "")
            consumer.cwd = self.cluster.home
            consumer.start()
        wait_for("all to stream", lambda: "4" == self.cluster.sql(
            "SELECT count(*) FROM pg_stat_replication WHERE state <> 'startup'"))
        self.assertIn("which has no standby", self.first_words())


class LossTest(StoreTest):
    def complaint(self, market, server):
        """Waits until the server says DATA_LOSS. No match may be made meanwhile."""
        with Client(lambda: [server.address], 5) as client:
            with self.assertRaises(grpc.RpcError) as caught:
                client.call("Arrive", arrival(market, "late", side=pb.SIDE_SELLER))
        self.assertEqual(caught.exception.code(), grpc.StatusCode.DATA_LOSS)
        self.assertIn(f'"{market}"', caught.exception.details())
        return caught.exception.details()

    def start_asynchronous(self):
        """Gives two servers, and a market of each that the standby has one match of."""
        self.start(standby=True, flags=[ACCEPT])
        self.cluster.configure(synchronous_standby_names="")
        servers = [self.cluster.add_server() for _ in range(2)]
        markets = [market_on(self.cluster, server) for server in servers]
        for market in markets:
            self.assertEqual(self.match(market, "kept"), 1)
        written = self.cluster.sql("SELECT pg_current_wal_lsn()")
        wait_for("the standby", lambda: self.cluster.sql(
            f"SELECT flush_lsn >= '{written}' FROM pg_stat_replication") == "t")
        self.cluster.standby.stop()
        renewals = "SELECT max(revision) FROM matcher_leases"
        missed = int(self.cluster.sql(renewals)) + 10
        wait_for("renewals", lambda: int(self.cluster.sql(renewals)) > missed)
        return servers, markets

    def fail_over(self):
        self.cluster.primary.stop(signal.SIGQUIT)
        self.cluster.standby.start()
        self.cluster.promote_standby()
        self.cluster.configure(synchronous_standby_names="")  # It was copied before that was set.

    def test_a_promotion_that_loses_a_match_stops_its_market_until_the_operator_accepts(self):
        servers, (hurt, whole) = self.start_asynchronous()
        self.assertEqual(self.match(hurt, "lost"), 2)
        self.fail_over()
        for server in servers:
            self.assertRegex(self.complaint(hurt, server), r"has lost .*: 2 of its \d+ records")
        self.assertEqual(self.match(whole, "next"), 2)
        listed = {config.name: config.HasField("utility")
                  for config in self.client.call("ListMarkets", pb.ListMarketsRequest()).markets}
        self.assertEqual((listed[hurt], listed[whole]), (False, True))
        for server in servers:
            server.stop()
        server = self.cluster.add_server()
        self.cluster.sql(re.search("UPDATE .*", self.complaint(hurt, server))[0])
        # An owner pauses between its attempts to load a market.
        stats = rpc.connect(server.address).GetStats
        wait_for("the market to be served", lambda: grpc.StatusCode.OK == stats.future(
            pb.GetStatsRequest(market=hurt), timeout=TIMEOUT).code())
        self.assertEqual(self.client.stats(hurt).buyers.arrived, 1)
        self.assertEqual(self.match(whole, "last"), 3)

    def test_a_market_whose_owner_died_with_the_primary_stops_too(self):
        (dead, alive), (hurt, whole) = self.start_asynchronous()
        self.assertEqual(self.match(hurt, "lost"), 2)
        self.cluster.primary.stop(signal.SIGQUIT)
        dead.stop(signal.SIGKILL)
        self.fail_over()
        self.assertIn("may have lost", self.complaint(hurt, alive))
        self.assertEqual(self.match(whole, "next"), 2)

    def test_a_loss_is_found_after_a_newcomer_has_written_past_it(self):
        self.start(standby=False)
        witness, primary = self.cluster.add_server(), self.cluster.primary
        self.client.create("m", **GREEDY)
        backup = self.cluster.home / "backup"
        self.cluster.run("pg_basebackup", f"--dbname=postgresql://postgres@{primary.address}",
                         "--checkpoint=fast", "--no-sync", f"--pgdata={backup}")
        self.assertEqual(self.match("m", "lost"), 1)
        witness.send(signal.SIGSTOP)
        primary.stop(signal.SIGQUIT)
        shutil.rmtree(self.cluster.data_of(primary))
        backup.rename(self.cluster.data_of(primary))
        primary.start()
        newcomer = self.cluster.add_server()
        self.client = self.enterContext(Client(lambda: [newcomer.address], 2))
        self.assertEqual([self.match("m", number) for number in range(3)], [1, 2, 3])
        witness.send(signal.SIGCONT)
        stub = rpc.connect(newcomer.address)
        wait_for("the market to stop", lambda: "DATA_LOSS" == outcome(
            stub.GetStats.future(pb.GetStatsRequest(market="m"), timeout=TIMEOUT)))
        for server in (witness, newcomer):
            self.assertIn("has lost", self.complaint("m", server))

    def test_a_dump_restored_under_running_servers_stops_what_changed_since(self):
        self.start(standby=False)
        server = self.cluster.add_server()
        for market in ("hurt", "whole"):
            self.client.create(market, **GREEDY)
        self.cluster.run("pg_dump", "--format=custom", "--file=dump", self.cluster.urls)
        self.assertEqual(self.match("hurt", "lost"), 1)
        self.client.create("new", **GREEDY)
        self.cluster.sql("ALTER ROLE matcher NOLOGIN", "DROP DATABASE matcher WITH (FORCE)",
                         database="postgres")
        self.cluster.run("pg_restore", "--create", "dump",
                         f"--dbname=postgresql://postgres@{self.cluster.primary.address}/postgres")
        self.cluster.sql("ALTER ROLE matcher LOGIN")
        for market in ("hurt", "new"):
            self.assertIn("has lost", self.complaint(market, server))
        self.assertEqual(self.match("whole", "first"), 1)
