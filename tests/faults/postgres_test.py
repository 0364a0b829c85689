"""How `serve` and `migrate` reach PostgreSQL, and what a cluster does when its store is away."""

import itertools
import os
import re
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

import rpc
from client import Client, arrival
from cluster_test import sellers
from clustered import GREEDY, PostgresCluster, new_cluster, outcome, wait_for
from program import TIMEOUT, Server, run
from rpc import pb
from security_test import SecurityTest

PASSWORD = "a-password-for-the-tests"


class PostgresTest(SecurityTest):
    def start(self, standby=False, flags=()):
        self.cluster = new_cluster(self, flags, PostgresCluster, standby=standby)
        self.cluster.start_store()
        self.client = self.enterContext(Client(self.cluster.addresses, TIMEOUT))

    def turn_tls_on(self):
        """Gives the authority of the database's certificate."""
        authority, data = self.certificate("authority"), self.cluster.data_of(self.cluster.primary)
        for source, name in zip(self.certificate("db", authority), ("server.crt", "server.key")):
            os.chown(shutil.copy(source, data / name), data.stat().st_uid, -1)
        self.cluster.configure(ssl="on")
        return authority

    def test_the_documented_sql_works_for_an_admin_who_is_no_superuser(self):
        self.cluster = new_cluster(self, kind=PostgresCluster, standby=False)
        self.cluster.start_primary()
        self.cluster.sql("CREATE ROLE admin LOGIN CREATEROLE CREATEDB", database="postgres")
        script = re.search(r"```sql\n(.*?)```", Path("docs/cluster.md").read_text(), re.DOTALL)[1]
        self.cluster.run("psql", "-X", "--set=ON_ERROR_STOP=1",
                         f"postgresql://admin@{self.cluster.primary.address}/postgres",
                         *(f"--command={line}" for line in script.splitlines()))
        self.cluster.add_server()
        with Client(self.cluster.addresses, TIMEOUT) as client:
            client.create("m", **GREEDY)
            client.stream(sellers("m", 1))
            self.assertEqual(client.stats("m").sellers.waiting, 1)

    def test_no_live_row_statistic_or_log_holds_a_deleted_markets_agents(self):
        self.start()
        self.cluster.configure(log_parameter_max_length_on_error="-1")
        self.cluster.add_server()
        self.client.create("m", **GREEDY)
        for number in range(20):
            self.client.call("Arrive", arrival("m", f"secret{number}", side=pb.SIDE_SELLER))
        self.cluster.sql("ANALYZE")
        # A commit that fails, for want of a lock, is logged with its statement.
        stub = rpc.connect(self.cluster.addresses()[0])
        with ThreadPoolExecutor() as pool:
            pool.submit(self.cluster.sql, "SELECT pg_sleep(100) FROM ("
                        "SELECT FROM matcher_markets FOR UPDATE) locked")
            sleeper = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
            wait_for("the lock", lambda: self.cluster.sql(f"SELECT pid {sleeper}"))
            refused = outcome(stub.Arrive.future(arrival("m", "secret", side=pb.SIDE_SELLER)))
            self.cluster.sql(f"SELECT pg_cancel_backend(pid) {sleeper}")
        self.assertEqual(refused, "UNAVAILABLE")

        def stored():
            return (self.cluster.run("pg_dump", self.cluster.urls) +
                    self.cluster.sql("SELECT s::text FROM pg_statistic s"))

        self.assertIn(b"secret".hex(), stored())
        self.client.call("DeleteMarket", pb.DeleteMarketRequest(market="m", request_id="delete"))
        log = self.cluster.primary.log.read_text()
        self.assertIn("INSERT INTO matcher_pieces", log)
        for text in (stored(), log):
            self.assertFalse(b"secret".hex() in text or "secret" in text)

    def test_a_deletion_that_overtakes_a_snapshot_is_no_trouble(self):
        self.start()
        server = self.cluster.add_server()
        # Each part takes a while, so that the deletion comes between two of them.
        self.cluster.sql(
            "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS "
            "'BEGIN PERFORM pg_sleep(0.1); RETURN NULL; END'",
            "CREATE TRIGGER slow AFTER DELETE ON matcher_pieces EXECUTE FUNCTION dawdle()",
            "CREATE TRIGGER slow AFTER UPDATE OF draft_parts ON matcher_extents "
            "EXECUTE FUNCTION dawdle()")
        self.client.create("m", **GREEDY)
        self.client.stream(sellers("m", 1200, padding=4000))
        wait_for("a snapshot", lambda: self.cluster.sql(
            "SELECT market FROM matcher_extents WHERE draft_parts > 0"))
        self.client.call("DeleteMarket", pb.DeleteMarketRequest(market="m", request_id="delete"))
        self.assertEqual(server.stop(), 0)
        self.assertNotIn("warning", server.log.read_text())

    def test_beyond_loopback_it_needs_tls_however_the_host_is_given(self):
        self.start()
        with Server("--data", self.folder / "data"):
            pass
        self.cluster.configure(log_connections="on")
        # This is 127.0.0.1 too, in a spelling that Matcher does not take for loopback.
        far, port = "127.1", self.cluster.primary.address.split(":")[1]
        services = self.write("services", f"[far]\nhost={far}\n")
        ways = [(f"{far}:{port}", "", {}),
                (f"127.0.0.1:{port},{far}:{port}", "", {}),
                (f"localhost:{port}", f"hostaddr={far}", {}),
                ("", "", {"PGHOST": far}),
                ("", "", {"PGHOST": "localhost", "PGHOSTADDR": far}),
                ("", "service=far", {}),
                ("", "", {"PGSERVICE": "far"})]
        numbers = itertools.count()

        def migrate(way, *flags, status, **more):
            hosts, query, environment = way
            url = f"postgresql://matcher@{hosts}/matcher?application_name=far&{query}".rstrip("&")
            data = shutil.copytree(self.folder / "data", self.folder / f"data{next(numbers)}")
            return run("migrate", "--data", data, "--cluster", url, *flags,
                       status=status, env={**os.environ, "PGPORT": port, **environment, **more,
                                           "PGSERVICEFILE": str(services)}).stderr

        def logins():
            return re.findall("connection authorized: user=matcher.*",
                              self.cluster.primary.log.read_text())

        with ThreadPoolExecutor(len(ways)) as pool:
            for complaint in pool.map(lambda way: migrate(way, status=1), ways):
                self.assertRegex(complaint, "needs TLS.*--insecure")
        for way, mode in zip(ways, itertools.cycle(["disable", "allow"])):
            self.assertRegex(migrate(way, status=2, PGSSLMODE=mode), "needs TLS.*--insecure")
        self.assertEqual(logins(), [])
        migrate(ways[0], "--insecure", status=0)
        plain = len(logins())
        self.turn_tls_on()
        for way in ways:
            migrate(way, status=0)
        self.assertEqual({"SSL enabled" in login for login in logins()[plain:]}, {True})

    def test_tls_and_a_password_work_and_it_is_never_shown(self):
        self.start()
        authority, data = self.turn_tls_on(), self.cluster.data_of(self.cluster.primary)
        (data / "pg_hba.conf").write_text("hostssl all matcher 127.0.0.1/32 scram-sha-256\n"
                                          "host all postgres 127.0.0.1/32 trust\n")
        self.cluster.sql(f"ALTER ROLE matcher PASSWORD '{PASSWORD}'", "SELECT pg_reload_conf()")
        with Server("--data", self.folder / "data"):
            pass

        def migrate(password, trusted=authority, *flags, status):
            url = (f"postgresql://matcher:{password}@{self.cluster.primary.address}/matcher"
                   f"?sslmode=verify-full&sslrootcert={trusted[0]}")
            process = run("migrate", "--data", self.folder / "data", "--cluster", url, *flags,
                          status=status)
            self.assertNotIn(PASSWORD, process.stdout + process.stderr)
            return process.stderr

        migrate(PASSWORD, status=0)
        self.assertIn("password authentication failed", migrate(PASSWORD + "x", status=1))
        self.assertIn("certificate", migrate(PASSWORD, self.certificate("other"), status=1))
        for mistyped in (f"x@{PASSWORD}", f"{PASSWORD}/x", f"1/{PASSWORD}", f"{PASSWORD}%zz"):
            self.assertIn("%40", migrate(mistyped, status=2))
        self.assertIn("sslmode", migrate(PASSWORD, authority, "--nats-tls-ca", "x", status=2))

    def test_without_its_standby_it_answers_nothing_and_then_goes_on(self):
        self.start(standby=True)
        server = self.cluster.add_server()
        for name in ("busy", "quiet"):
            self.client.create(name, **GREEDY)
            self.client.stream(sellers(name, 1))
        stub = rpc.connect(server.address)
        watch = stub.WatchEvents(pb.WatchEventsRequest(market="quiet"), timeout=TIMEOUT)
        next(watch)
        claim = "SELECT epoch FROM matcher_markets WHERE name = 'quiet'"
        epoch = self.cluster.sql(claim)
        self.cluster.standby.stop(signal.SIGQUIT)
        self.assertEqual(outcome(stub.GetStats.future(pb.GetStatsRequest(market="busy"))),
                         "UNAVAILABLE")
        wait_for("health to tell", lambda: rpc.health(server.address) == "NOT_SERVING")
        self.assertRaises(grpc.RpcError, next, watch)
        self.assertEqual(watch.code(), grpc.StatusCode.UNAVAILABLE)
        self.cluster.standby.start()
        for name in ("busy", "quiet"):
            self.assertEqual(self.client.stats(name).sellers.waiting, 1)
        self.assertEqual(self.cluster.sql(claim), epoch, "a quiet market was loaded again")

    def test_a_large_rematch_is_many_small_commits_and_one_answer(self):
        self.start()
        stub = rpc.connect(self.cluster.add_server().address)
        self.client.create("m", **GREEDY, paused=True)
        for call in range(40):
            stub.WriteMany(pb.WriteManyRequest(market="m", writes=[
                {"arrive": {"agent": {"id": f"{call}-{n}", "side": 1 + n % 2, "value": 1 - n % 2}}}
                for n in range(1000)]))
        commits = "SELECT txid_current()"
        before = int(self.cluster.sql(commits))
        answer = stub.UpdateMarket(pb.UpdateMarketRequest(config={"name": "m", **GREEDY}))
        self.assertEqual(answer.match_count, 20_000)
        self.assertGreater(int(self.cluster.sql(commits)) - before, 20)

    def test_watches_that_wait_for_the_store_hold_up_no_other_call(self):
        self.start()
        server = self.cluster.add_server()
        self.client.create("m", **GREEDY)
        self.client.stream(sellers("m", 1))
        commits = "SELECT txid_current()"
        before, stub = int(self.cluster.sql(commits)), rpc.connect(server.address)
        watches = [stub.WatchEvents(pb.WatchEventsRequest(market="m", stop_at_end=True),
                                    timeout=TIMEOUT) for _ in range(1000)]
        self.assertEqual(rpc.health(server.address), "SERVING")
        self.assertEqual({len(next(watch).events) for watch in watches}, {1})
        self.assertLess(int(self.cluster.sql(commits)) - before, 1000, "none shared a commit")
