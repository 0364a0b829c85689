"""How `matcher migrate --from` reaches NATS."""

import base64
import binascii
import json
import os
import subprocess

import security_test
from old_stores import PASSWORD, OldStoreTest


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


class NatsAccessTest(OldStoreTest):
    certificate = security_test.SecurityTest.certificate

    def test_names_what_is_wrong(self):
        url = self.start_nats().urls
        call = self.migration(url)
        self.assert_refused([*call, "--cluster-name", "a.b"], '"a.b"')
        self.assert_refused([*call, "--nats-creds", self.folder / "absent"], "absent")
        self.assert_refused([*call, "--nats-tls-ca", self.write("empty", "")], "empty", "PEM")
        self.assertIn("no host", self.migrate(url + ",", status=2))

    def test_a_password_works_and_is_never_shown_and_reading_is_enough(self):
        reads = ["$JS.API.STREAM.INFO.*", "$JS.API.STREAM.MSG.GET.*"]
        address = self.start_nats(authorization={"users": [
            {"user": "me", "password": PASSWORD, "permissions": {"publish": reads}}]}).address
        for user in ("", f"me:not-{PASSWORD}@", f"{PASSWORD}@"):
            self.assertIn("Authentication", self.migrate(f"nats://{user}{address}", status=1))
        self.assertIn("URL", self.migrate(f"nats://me:{PASSWORD}@{address}x", status=2))
        self.assertIn("Copied", self.migrate(f"nats://me:{PASSWORD}@{address}"))

    def test_mutual_tls(self):
        authority, stranger = self.certificate("authority"), self.certificate("stranger")
        server, client = (self.certificate(name, authority) for name in ("server", "client"))
        address = self.start_nats(tls={"cert_file": str(server[0]), "key_file": str(server[1]),
                                       "ca_file": str(authority[0]), "verify": True}).address
        trust = ["--nats-tls-ca", authority[0]]
        identity = ["--nats-tls-cert", client[0], "--nats-tls-key", client[1]]
        for flags in (trust, ["--nats-tls-ca", stranger[0], *identity]):
            self.assertIn("cannot connect", self.migrate(f"tls://{address}", *flags, status=1))
        self.assertIn("Copied", self.migrate(f"tls://{address}", *trust, *identity))

    def test_a_trusted_certificate_must_name_the_host(self):
        certificate, key = self.certificate("nameless")
        address = self.start_nats(tls={"cert_file": str(certificate), "key_file": str(key)}).address
        self.assertIn("SSL", self.migrate(
            f"nats://{address}", "--nats-tls-ca", certificate, status=1))

    def test_tls_is_never_dropped(self):
        address = self.start_nats().address
        self.assertIn("cannot connect", self.migrate(f"tls://{address}", status=1))

    def test_a_credentials_file(self):
        operator, system, account, user = (NatsKey(self.folder, role) for role in (
            NatsKey.OPERATOR, NatsKey.ACCOUNT, NatsKey.ACCOUNT, NatsKey.USER))
        unlimited = dict.fromkeys(["subs", "data", "payload"], -1)
        limits = dict.fromkeys(["conn", "disk_storage", "streams"], -1) | unlimited
        url = self.start_nats(
            account=account.name,
            operator=operator.vouch(operator, "operator"), system_account=system.name,
            resolver="MEMORY", resolver_preload={
                system.name: operator.vouch(system, "account"),
                account.name: operator.vouch(account, "account", limits=limits)}).urls
        blocks = {"NATS USER JWT": account.vouch(user, "user", **unlimited),
                  "USER NKEY SEED": user.seed}
        credentials = self.write("user.creds", "".join(
            f"-----BEGIN {name}-----\n{text}\n------END {name}------\n\n"
            for name, text in blocks.items()))
        self.assertIn("Authentication", self.migrate(url, status=1))
        self.assertIn("Copied", self.migrate(url, "--nats-creds", credentials))
