"""Who can read the program's files, what deletion leaves in them, and what a backup proves."""

import os
import signal
import sqlite3
import stat
import struct
import subprocess
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any

import logs
import rpc
from program import MATCHER, ProgramTest, Server, run
from rpc import pb

SERVE = ["serve", "--listen", "127.0.0.1:0"]
MARKET = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}


def mode(path: Path) -> int:
    return stat.S_IMODE(path.stat().st_mode)


def modes(folder: Path) -> tuple[int, set[int]]:
    return mode(folder), {mode(path) for path in folder.iterdir()}


def fill(stub: Any, markets: list[str], agents: int) -> None:
    for number in range(agents):
        for market in markets:
            stub.Arrive(pb.ArriveRequest(market=market, request_id=f"r{number}", agent={
                "id": f"{market}-id-{number}", "side": pb.SIDE_SELLER, "value": 1,
                "metadata": f"{market}-secret".encode() * (1 + number * 37 % 350)}))


class FilesTest(ProgramTest):
    def setUp(self) -> None:
        super().setUp()
        self.addCleanup(os.umask, os.umask(0))
        self.data = self.folder / "data"

    def serve(self, *markets: str) -> Any:
        configs = [self.write(f"{name}.json", MARKET | {"name": name}) for name in markets]
        return Server("--data", self.data, *(f"--config={path}" for path in configs))

    def test_journals_backups_and_exports_are_private_under_any_umask(self) -> None:
        copy, out, pipe = self.folder / "copy", self.folder / "out.csv", self.folder / "pipe"
        copy.mkdir()
        with self.serve("m") as server:
            fill(rpc.connect(server.address), ["m"], 1)
            self.assertEqual(len(os.listdir(self.data)), 4)
            self.assertEqual(modes(self.data), (0o700, {0o600}))
            run("backup", "--data", self.data, "--out", copy)
            self.assertEqual(modes(copy), (0o700, {0o600}))
            for before, after in [(None, 0o600), (0o666, 0o600), (0o400, 0o400)]:
                if before:
                    out.chmod(before)
                run("export", "m", "--out", out, "--server", server.address)
                self.assertEqual(mode(out), after)
            os.mkfifo(pipe, 0o640)
            with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
                run("export", "m", "--out", pipe, "--server", server.address)
                self.assertIn("m-id-0,seller", reader.read())
            self.assertEqual(mode(pipe), 0o640)

    def test_opening_closes_an_older_journal_but_no_folder_with_other_uses(self) -> None:
        for other, expected in [(False, 0o700), (True, 0o755)]:
            with self.serve("m") as server:
                server.stop(signal.SIGKILL)
            files = list(self.data.iterdir())
            subprocess.run(["chmod", "-R", "go+rX", self.data], check=True)
            if other:
                (self.data / "notes").touch()
            with self.serve():
                self.assertEqual((mode(self.data), set(map(mode, files))), (expected, {0o600}))

    def test_offline_commands_keep_agents_private_and_widen_no_file(self) -> None:
        log = self.write("log.csv", logs.city())
        matches, report = self.folder / "matches.csv", self.folder / "report.html"
        replay = ["replay", log, "--utility", "surplus:4", "--policy", "greedy",
                  "--matches", matches, "--report", report]
        os.umask(0o022)
        run(*replay)
        self.assertEqual((mode(matches), mode(report)), (0o600, 0o644))
        for before in (0o600, 0o640, 0o664):
            matches.chmod(before)
            report.chmod(before)
            run(*replay)
            self.assertEqual((mode(matches), mode(report)), (0o600, before))

    def test_secrets_that_others_can_write_are_refused_at_start_and_on_reload(self) -> None:
        tokens, key, certificate = (self.folder / name for name in ("tokens", "key", "cert"))
        tokens.write_text("admin a-token-of-enough-length\n")
        authorities = self.folder / "authorities"
        run("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
            "-subj", "/CN=localhost", "-keyout", key, "-out", certificate, program="openssl")
        authorities.write_bytes(certificate.read_bytes())
        command = [*SERVE, "--in-memory", "--tokens", tokens, "--tls-key", key,
                   "--tls-cert", certificate, "--tls-client-ca", authorities]
        secrets = (tokens, key, authorities)
        for path in secrets:
            path.chmod(0o644)
        for path in secrets:
            for writable in (0o620, 0o602):
                path.chmod(writable)
                self.assert_refused(command, path, "chmod go-w")
            path.chmod(0o444)
        server: Any = self.enterContext(subprocess.Popen(
            [MATCHER, *map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            text=True))
        self.addCleanup(server.kill)
        self.assertIn("Listening on", server.stdout.readline())
        tokens.chmod(0o666)
        server.send_signal(signal.SIGHUP)
        self.assertRegex(next(line for line in server.stderr if "SIGHUP" in line),
                         "kept the old tokens.*chmod go-w")

    def test_a_deleted_market_leaves_nothing_in_any_file(self) -> None:
        with self.serve("gone", "kept") as server:
            stub = rpc.connect(server.address)
            fill(stub, ["gone", "kept"], 300)
            stub.DeleteMarket(pb.DeleteMarketRequest(market="gone", request_id="delete"))
            stored = b"".join(path.read_bytes() for path in self.data.iterdir())
            server.stop(signal.SIGKILL)
        self.assertEqual((stored.count(b"gone-id"), stored.count(b"gone-secret")), (0, 0))
        self.assertIn(b"kept-id-299", stored)
        with self.serve() as server:
            stats = rpc.connect(server.address).GetStats(pb.GetStatsRequest(market="kept"))
        self.assertEqual(stats.sellers.waiting, 300)

    def test_a_backup_names_a_market_that_does_not_load_and_keeps_the_others(self) -> None:
        with self.serve("bad", "good") as server:
            fill(rpc.connect(server.address), ["bad", "good"], 3)
        # A record that is stored twice, under checksums that hold.
        with closing(sqlite3.connect(self.data / "journal.sqlite")) as database, database:
            (_, frame), (second, _) = database.execute(
                "SELECT key, bytes FROM records WHERE key >> 44 = "
                "(SELECT id FROM markets WHERE name = ?) ORDER BY key DESC LIMIT 2", [b"bad"])
            checksum = zlib.crc32(b"bad" + struct.pack("<Q", second % 2**44) + frame)
            database.execute("UPDATE records SET bytes = ?, checksum = ? WHERE key = ?",
                             [frame, checksum, second])
        copy = self.folder / "copy"
        complaint = run("backup", "--data", self.data, "--out", copy, status=1).stderr
        self.assertRegex(complaint, 'market "bad".*does not follow.*is kept')
        self.assertNotIn("good", complaint)
        self.assertIn(b"good-id-2", (copy / "journal.sqlite").read_bytes())

    def test_only_a_start_that_creates_a_journal_says_so(self) -> None:
        for expected in (f"matcher: created an empty journal in {self.data.resolve()}\n", ""):
            server: Any = subprocess.Popen(
                [MATCHER, *SERVE, "--data", "data"], cwd=self.folder, text=True,
                stdout=subprocess.PIPE, stderr=subprocess.PIPE)
            first = server.stdout.readline()
            server.terminate()
            notes = [line for line in server.communicate()[1].splitlines(True) if "journal" in line]
            self.assertEqual((first[:12], "".join(notes)), ("Listening on", expected))
