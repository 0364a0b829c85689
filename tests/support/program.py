"""Runs the real program, for tests.

    class ExampleTest(ProgramTest):
        def test_replay(self):
            log = self.write("log.csv", logs.city())
            with Server() as server:
                answer = run_json("replay", log, "--config", config, "--server", server.address)
"""

import csv
import json
import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

MATCHER = os.path.abspath(os.environ["MATCHER"])
TIMEOUT = 240  # Only so that a hang ends; no test depends on speed.

os.environ["no_grpc_proxy"] = "127.0.0.1"
if os.environ.get("MATCHER_TOOLS"):
    os.environ["PATH"] += os.pathsep + os.environ["MATCHER_TOOLS"]


def run(*arguments, status=0, stdin="", program=MATCHER, under=(), **options):
    """Returns the finished process, having checked its exit status.

    Set a user or a limit with a command to run it `under`. Popen's own ways would fork, and gRPC's
    fork handlers can deadlock the child.
    """
    command = [str(word) for word in (*under, program, *arguments)]
    process = subprocess.run(
        command, input=stdin, capture_output=True, text=True, timeout=TIMEOUT, **options)
    if process.returncode != status:
        raise AssertionError(
            f"{command} ended with status {process.returncode}, not {status}:\n"
            f"{process.stdout}{process.stderr}")
    return process


def run_json(*arguments, **options):
    """Adds --json, and checks that standard output is one JSON object and nothing else."""
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    answer = json.loads(run(*arguments, "--json", **options).stdout, parse_constant=refuse)
    if not isinstance(answer, dict):
        raise AssertionError(f"{answer} is not an object")
    return answer


def eventually(probe):
    """Returns the first true value that `probe` gives."""
    give_up = time.monotonic() + TIMEOUT
    while not (found := probe()):
        if time.monotonic() > give_up:
            raise AssertionError(f"waited {TIMEOUT} s")
        time.sleep(0.02)
    return found


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def real_data(name):
    """The path of a file in $MATCHER_DATA. Skips the test if that is not set."""
    if not os.environ.get("MATCHER_DATA"):
        raise unittest.SkipTest(f"MATCHER_DATA is not set, so there is no {name}")
    return Path(os.environ["MATCHER_DATA"], name).absolute()


def needs_program(name):
    """The path of a program that is not installed for all. Skips the test without it."""
    if not shutil.which(name):
        raise unittest.SkipTest(f"{name} is not installed; `./dev test` fetches it, from "
                                "conda-forge only if micromamba is")
    return shutil.which(name)


class Server:
    """`matcher serve ARGUMENTS` on a free loopback port; with none, in memory.

    Leaving the block stops it, and fails unless it ends with status 0 or the test has stopped it.
    With --http, `url` is that port's, and `http` its HOST:PORT.
    """

    def __init__(self, *arguments, listen="127.0.0.1:0", program=MATCHER, under=(), stderr=None):
        self.command = [*under, program]
        self.listen, self.stderr = listen, stderr
        self.arguments = [str(word) for word in arguments or ["--in-memory"]]

    def __enter__(self):
        self.stopped = False
        self.process = subprocess.Popen(
            [*self.command, "serve", "--listen", self.listen, *self.arguments],
            stdout=subprocess.PIPE, stderr=self.stderr, text=True)
        ready, _, _ = select.select([self.process.stdout], [], [], TIMEOUT)
        line = self.process.stdout.readline() if ready else ""
        found = re.match(r"Listening on (\S+) \(lookups use (.+)\)", line)
        if not found:
            self.stop(signal.SIGKILL)
            raise AssertionError(f"the server did not start: {line!r}")
        self.address, self.instruction_set = found.groups()
        if "--http" in self.arguments:
            self.url = self.process.stdout.readline().removeprefix("HTTP on ").strip()
            self.http = self.url.partition("://")[2]
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.stopped = True
        self.process.send_signal(how)
        try:
            return self.process.wait(TIMEOUT)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def __exit__(self, error_type, *_):
        if not self.stopped and self.stop() != 0 and error_type is None:
            raise AssertionError(f"the server ended with status {self.process.returncode}")


class ProgramTest(unittest.TestCase):
    """Gives each test an empty folder."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory(dir=os.environ.get("TEST_TMPDIR"))
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def write(self, name, contents):
        """Saves text, or anything else as JSON, and returns the path."""
        path = self.folder / name
        path.write_text(contents if isinstance(contents, str) else json.dumps(contents), "utf-8")
        return path

    def assert_refused(self, arguments, *words, status=2):
        """Checks that a call fails, prints no result, and has all of `words` in its complaint."""
        process = run(*arguments, status=status)
        self.assertEqual(process.stdout, "")
        for word in words:
            self.assertIn(str(word), process.stderr)
