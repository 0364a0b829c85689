"""The stores that releases wrote, on real servers."""

import contextlib
import json
import lzma
import shutil
import socket
import sys
import tarfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from answers import Json, ask, first_difference
from program import MATCHER, TIMEOUT, ProgramTest, run
import rpc

sys.path.append(str(Path(__file__).absolute().parents[2]))
from tools.cluster.base import Cluster, Words  # noqa: E402
from tools.cluster.postgres import PostgresCluster  # noqa: E402

SAMPLES = Path(__file__).absolute().with_name("samples")
# The samples grow older, and their history must outlast the test.
KEEP_ALL = ["--retain", "876000h"]
PASSWORD = "a-password-for-the-tests"


class NatsCluster(Cluster):
    """On one NATS server, which has these `settings` and keeps its streams in `self.data`."""

    def __init__(self, program: str, folder: Path, flags: Words = (), **settings: Json) -> None:
        super().__init__(program, folder, flags)
        self.address, self.data = self.reserve(), folder / "nats"
        config = folder / "nats.conf"
        config.write_text(json.dumps(
            {"listen": self.address, "jetstream": {"store_dir": str(self.data)}, **settings}))
        # Debian puts it where only root's PATH looks.
        server = shutil.which("nats-server") or "/usr/sbin/nats-server"
        self.nodes = [self.process("nats", self.address, [server, "-c", config], "Server is ready")]

    def urls_of(self, addresses: Iterable[str]) -> str:
        return ",".join(f"nats://{address}" for address in addresses)

    def start_store(self) -> None:
        self.nodes[0].start()


class NatsClient:
    """Enough of NATS's text protocol to play an old server, and to look at its streams."""

    def __init__(self, address: str) -> None:
        host, port = address.split(":")
        self.socket = socket.create_connection((host, int(port)), TIMEOUT)
        self.lines = self.socket.makefile("rb")
        self.socket.sendall(b'CONNECT {"verbose": false}\r\nSUB reply 1\r\n')

    def close(self) -> None:
        self.lines.close()
        self.socket.close()

    def subscribe(self, subject: str) -> None:
        self.socket.sendall(f"SUB {subject} 2\r\n".encode())

    def receive(self, subject: str) -> bytes:
        while line := self.lines.readline():
            if line.startswith(b"PING"):
                self.socket.sendall(b"PONG\r\n")
            elif line.startswith(b"MSG"):
                words = line.decode().split()
                body = self.lines.read(int(words[-1]) + 2)[:-2]
                if words[1] == subject:
                    return body
        raise AssertionError("NATS closed the connection")

    def request(self, subject: str, body: bytes | Json = b"") -> Json:
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.socket.sendall(f"PUB {subject} reply {len(body)}\r\n".encode() + body + b"\r\n")
        return json.loads(self.receive("reply"))


class OldStoreTest(ProgramTest):
    """Has an empty PostgreSQL to migrate into."""

    def setUp(self) -> None:
        super().setUp()
        self.postgres = self.enterContext(contextlib.closing(
            PostgresCluster(MATCHER, self.folder, KEEP_ALL, standby=False)))
        self.postgres.start_store()

    def unpack_nats(self, release: str = "0.2.0", account: str = "$G",
                    **settings: Json) -> NatsCluster:
        """Not yet started."""
        nats = self.enterContext(contextlib.closing(NatsCluster(MATCHER, self.folder, **settings)))
        with tarfile.open(SAMPLES / f"nats-{release}" / "streams.tar.xz") as archive:
            archive.extractall(nats.data / "jetstream" / account)
        return nats

    def start_nats(self, *arguments: str, **settings: Json) -> NatsCluster:
        nats = self.unpack_nats(*arguments, **settings)
        nats.start_store()
        return nats

    def migration(self, source: str, *flags: Any) -> list[Any]:
        return ["migrate", "--from", source, "--cluster", self.postgres.urls, *flags]

    def migrate(self, source: str, *flags: Any, status: int = 0) -> str:
        """Returns all that it prints."""
        process = run(*self.migration(source, *flags), status=status)
        self.assertNotIn(PASSWORD, process.stdout + process.stderr)
        return process.stdout + process.stderr

    def assert_answers_as(self, sample: str) -> None:
        """Starts a server, and makes each call that the release answered."""
        stub = rpc.connect(self.postgres.add_server().address)
        calls = json.loads(lzma.decompress((SAMPLES / sample / "answers.json.xz").read_bytes()))
        self.assertGreater(len(calls), 50)
        for method, request, answer in calls:
            self.assertEqual(first_difference(answer, ask(stub, method, request)), "",
                             f"{method} {request!r:.300}")
        for config in stub.ListMarkets(rpc.pb.ListMarketsRequest()).markets:
            market = stub.GetMarket(rpc.pb.GetMarketRequest(market=config.name))
            self.assertNotEqual(market.market_id, 0, "a watch would take 0 for any market")
