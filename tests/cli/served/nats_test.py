"""`matcher migrate`, and how it and `serve` reach NATS."""

import base64
import binascii
import json
import os
import re
import signal
import subprocess
import time
from collections import Counter

import rpc
import security_test
import storage_test
from program import ProgramTest, Server, run

PASSWORD = "a-password-for-the-tests"


class NatsKey:
    """An Ed25519 key, and the tokens that it signs, in NATS's encodings."""

    OPERATOR, ACCOUNT, USER, SEED = 14 << 3, 0, 20 << 3, 18 << 3
    DER_PREFIX = bytes.fromhex("302e020100300506032b657004220420")

    def __init__(self, folder, role):
        secret = os.urandom(32)
        self.path = folder / secret[:4].hex()
        self.path.write_bytes(self.DER_PREFIX + secret)
        public = self.openssl("pkey", "-inform", "DER", "-in", self.path, "-pubout",
                              "-outform", "DER")[-32:]
        self.name = self.text(bytes([role]) + public)
        self.seed = self.text(bytes([self.SEED | role >> 5, (role & 31) << 3]) + secret)

    @staticmethod
    def openssl(*words):
        return subprocess.run(["openssl", *words], check=True, capture_output=True).stdout

    @staticmethod
    def text(data):
        checksum = binascii.crc_hqx(data, 0).to_bytes(2, "little")
        return base64.b32encode(data + checksum).decode().rstrip("=")

    def vouch(self, subject, kind, **claims):
        def encode(data):
            return base64.urlsafe_b64encode(data).decode().rstrip("=")

        parts = [{"typ": "JWT", "alg": "ed25519-nkey"},
                 {"iss": self.name, "sub": subject.name,
                  "nats": {"type": kind, "version": 2, **claims}}]
        signed = ".".join(encode(json.dumps(part).encode()) for part in parts)
        message = self.path.with_suffix(".message")
        message.write_text(signed)
        return signed + "." + encode(self.openssl(
            "pkeyutl", "-sign", "-rawin", "-keyform", "DER", "-inkey", self.path, "-in", message))


class NatsTest(ProgramTest):
    certificate = security_test.SecurityTest.certificate

    def setUp(self):
        super().setUp()
        self.data = self.make_folder("data", "default")

    def make_folder(self, name, *markets):
        """A seller waits in the market "default"."""
        flags = []
        for market in markets:
            flags += ["--config", self.write(market, {"name": market, **security_test.MARKET})]
        with Server("--data", self.folder / name, *flags) as server:
            storage_test.arrive(rpc.connect(server.address), name, "SIDE_SELLER", 3)
        return self.folder / name

    def start_nats(self, **settings):
        """Returns HOST:PORT."""
        config = self.write("nats.conf", {
            "host": "127.0.0.1", "port": -1, "jetstream": {"store_dir": str(self.folder / "nats")},
            **settings})
        server = self.enterContext(subprocess.Popen(
            ["/usr/sbin/nats-server", "-c", config], stderr=subprocess.PIPE, text=True))
        self.addCleanup(server.kill)
        self.nats = server
        log = ""
        for line in server.stderr:
            log += line
            if "Server is ready" in line:
                return re.search(r"client connections on (\S+)", log)[1]
        self.fail(log)

    def migrate(self, url, *flags, data=None, status=0):
        """Returns all that it prints."""
        process = run("migrate", "--data", data or self.data, "--cluster", url,
                      "--cluster-replicas", 1, *flags, status=status)
        output = process.stdout + process.stderr
        self.assertNotIn(PASSWORD, output)
        return output

    def test_copies_once_and_overwrites_nothing(self):
        url = self.start_nats()
        self.assertEqual(self.migrate(url), 'Copied market "default"\n')
        self.assertEqual(self.migrate(url), 'Already copied market "default"\n')
        second = self.make_folder("second", "default", "other")
        output = self.migrate(url, data=second, status=2)
        self.assertIn('Left out market "default"\nCopied market "other"\n', output)
        self.assertIn("Copied", self.migrate(url, "--cluster-name", "apart", data=second))
        with Server("--cluster", url) as server:
            answer = storage_test.arrive(rpc.connect(server.address), "b", "SIDE_BUYER", 10)
        self.assertEqual((answer.match.seller_id, answer.match.utility), ("data", 7))

    def test_names_what_is_wrong(self):
        url = self.start_nats()
        call = ["migrate", "--data", self.data, "--cluster", url]
        self.assert_refused(call[:3], "--cluster")
        self.assert_refused([*call, "--cluster-name", "a.b"], '"a.b"')
        self.assert_refused([*call, "--cluster-replicas", 6], "replicas")
        self.assert_refused([*call, "--nats-creds", self.folder / "absent"], "absent")
        self.assert_refused([*call, "--nats-tls-ca", self.write("empty", "")], "empty", "PEM")
        self.assert_refused(call, "replicas", status=1)
        self.assertIn("no host", self.migrate(url + ",", status=2))
        self.assertIn("no journal", self.migrate(url, data=self.folder / "absent", status=2))
        self.assertFalse((self.folder / "absent").exists())
        with Server("--data", self.data):
            self.assertIn("another server", self.migrate(url, status=1))

    def test_a_password_works_and_is_never_shown(self):
        address = self.start_nats(authorization={"user": "me", "password": PASSWORD})
        for user in ("", f"me:not-{PASSWORD}@", f"{PASSWORD}@"):
            self.assertIn("Authentication", self.migrate(f"nats://{user}{address}", status=1))
        self.assertIn("URL", self.migrate(f"nats://me:{PASSWORD}@{address}x", status=2))
        self.assertIn("Copied", self.migrate(f"nats://me:{PASSWORD}@{address}"))

    def test_a_server_outlasts_a_time_when_nats_refuses_its_password(self):
        def settle(password, health):
            config = json.loads((self.folder / "nats.conf").read_text())
            config["authorization"]["password"] = password
            self.write("nats.conf", config)
            self.nats.send_signal(signal.SIGHUP)
            give_up = time.monotonic() + 60
            while rpc.health(server.address) != health:
                self.assertLess(time.monotonic(), give_up)
                time.sleep(0.1)

        address = self.start_nats(authorization={"user": "me", "password": PASSWORD})
        url = f"nats://me:{PASSWORD}@{address}"
        self.migrate(url)
        with Server("--cluster", url) as server:
            settle("another", "NOT_SERVING")
            settle(PASSWORD, "SERVING")
            answer = storage_test.arrive(rpc.connect(server.address), "b", "SIDE_BUYER", 10)
        self.assertEqual(answer.match.seller_id, "data")

    def check_clean_up_frees_room(self, url):
        """Fills JetStream with history that is soon too old to keep."""
        self.migrate(url)
        config = self.write("brief.json", security_test.MARKET | {"requestWindow": "1s"})
        with Server("--cluster", url, "--retain", "6s", "--config", config) as server:
            stub, codes = rpc.connect(server.address), []
            request = rpc.pb.ArriveRequest(agent={
                "id": "passer", "side": "SIDE_SELLER", "ttl": {}, "metadata": bytes(4000)})
            give_up = time.monotonic() + 60
            while "UNAVAILABLE" not in codes[:-500] or set(codes[-500:]) != {"OK"}:
                self.assertLess(time.monotonic(), give_up, Counter(codes))
                codes.append(stub.Arrive.future(request).code().name)
                self.assertIn(codes[-1], ["OK", "UNAVAILABLE"])
                time.sleep(0 if codes[-1] == "OK" else 0.1)
            answer = storage_test.arrive(stub, "b", "SIDE_BUYER", 10)
        self.assertEqual(answer.match.seller_id, "data")

    def test_a_full_account_is_freed_by_trimming(self):
        self.check_clean_up_frees_room("nats://me:x@" + self.start_nats(accounts={"a": {
            "jetstream": {"max_file": 12 << 20}, "users": [{"user": "me", "password": "x"}]}}))

    def test_a_full_server_is_freed_by_trimming(self):
        self.check_clean_up_frees_room(self.start_nats(
            jetstream={"store_dir": str(self.folder / "nats"), "max_file_store": 12 << 20}))

    def test_mutual_tls(self):
        authority, stranger = self.certificate("authority"), self.certificate("stranger")
        server, client = (self.certificate(name, authority) for name in ("server", "client"))
        address = self.start_nats(tls={"cert_file": str(server[0]), "key_file": str(server[1]),
                                       "ca_file": str(authority[0]), "verify": True})
        trust = ["--nats-tls-ca", authority[0]]
        identity = ["--nats-tls-cert", client[0], "--nats-tls-key", client[1]]
        for flags in (trust, ["--nats-tls-ca", stranger[0], *identity]):
            self.assertIn("cannot connect", self.migrate(f"tls://{address}", *flags, status=1))
        self.assertIn("Copied", self.migrate(f"tls://{address}", *trust, *identity))

    def test_a_trusted_certificate_must_name_the_host(self):
        certificate, key = self.certificate("nameless")
        address = self.start_nats(tls={"cert_file": str(certificate), "key_file": str(key)})
        self.assertIn("SSL", self.migrate(address, "--nats-tls-ca", certificate, status=1))

    def test_tls_is_never_dropped(self):
        self.assertIn("cannot connect", self.migrate(f"tls://{self.start_nats()}", status=1))

    def test_a_credentials_file(self):
        operator, system, account, user = (NatsKey(self.folder, role) for role in (
            NatsKey.OPERATOR, NatsKey.ACCOUNT, NatsKey.ACCOUNT, NatsKey.USER))
        unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
        limits = dict.fromkeys(["conn", "disk_storage", "streams"], -1) | unlimited
        url = self.start_nats(
            operator=operator.vouch(operator, "operator"), system_account=system.name,
            resolver="MEMORY", resolver_preload={
                system.name: operator.vouch(system, "account"),
                account.name: operator.vouch(account, "account", limits=limits)})
        blocks = {"NATS USER JWT": account.vouch(user, "user", **unlimited),
                  "USER NKEY SEED": user.seed}
        credentials = self.write("user.creds", "".join(
            f"-----BEGIN {name}-----\n{text}\n------END {name}------\n\n"
            for name, text in blocks.items()))
        self.assertIn("Authentication", self.migrate(url, status=1))
        self.assertIn("Copied", self.migrate(url, "--nats-creds", credentials))
