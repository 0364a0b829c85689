"""How `serve` and `migrate` reach PostgreSQL, and what a cluster does when its store is away."""

import os
import shutil
import signal

import grpc

import rpc
from client import Client, arrival
from cluster_test import contents, sellers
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

    def first_words(self):
        server = self.cluster.add_server()
        self.assertEqual(server.stop(), 0)
        return server.log.read_text()

    def test_it_says_what_an_acknowledgement_means(self):
        self.start(standby=True)
        self.assertIn("on that of its synchronous standby", self.first_words())
        self.cluster.configure(synchronous_commit="off")
        self.assertIn("on that of its synchronous standby", self.first_words())
        self.cluster.configure(synchronous_commit="remote_write")
        self.assertIn("in the memory of its synchronous standby", self.first_words())
        self.cluster.configure(synchronous_commit="local")
        self.assertIn("no standby is waited for", self.first_words())
        self.cluster.configure(fsync="off")
        self.assertRegex(self.first_words(), "warning: .*fsync off")

    def test_a_folder_and_a_nats_store_move_in(self):
        data, names = self.folder / "data", ["rides", "'; DROP TABLE matcher_markets; --"]
        with Server("--data", data) as server, Client(lambda: [server.address], TIMEOUT) as client:
            for name in names:
                client.create(name, **GREEDY)
                client.stream(sellers(name, 600, padding=4000))
            answer = client.write("Arrive", arrival("rides", "buyer", side=pb.SIDE_BUYER, value=9))
            before = [contents(client, name) for name in names]
        nats = new_cluster(self)
        nats.start_store()
        run("migrate", "--data", data, "--cluster", nats.urls, "--cluster-name", "second")
        self.start()
        nats.flags = ["--cluster-name", "second"]
        move = ["migrate", "--from", nats.urls, "--cluster", self.cluster.urls, *nats.flags]
        running = nats.add_server()
        self.assert_refused(move, "stop its servers", status=1)
        running.stop()

        for call, flags in [(["migrate", "--data", data, "--cluster", self.cluster.urls], []),
                            (move, nats.flags)]:
            self.assertEqual(run(*call).stdout.count("Copied market"), 2)
            self.assertEqual(run(*call).stdout.count("Already copied market"), 2)
            self.cluster.flags = flags
            server = self.cluster.add_server()
            self.assertTrue([contents(self.client, name) for name in names] == before)
            self.assertEqual(self.client.write("Arrive", answer.request), answer)
            server.stop()

    def test_tls_and_a_password_work_and_it_is_never_shown(self):
        self.start()
        authority, data = self.certificate("authority"), self.cluster.data_of(self.cluster.primary)
        for source, name in zip(self.certificate("db", authority), ("server.crt", "server.key")):
            os.chown(shutil.copy(source, data / name), data.stat().st_uid, -1)
        (data / "pg_hba.conf").write_text("hostssl all matcher 127.0.0.1/32 scram-sha-256\n"
                                          "host all postgres 127.0.0.1/32 trust\n")
        self.cluster.sql(f"ALTER ROLE matcher PASSWORD '{PASSWORD}'")
        self.cluster.configure(ssl="on")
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
