"""The processes of a cluster, apart from how its store is set up."""

import abc
import contextlib
import os
import pwd
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Optional, Self, TypeVar

HOST = "127.0.0.1"
SIZE = 3
PATIENCE = 120  # Seconds; only so that a hang ends.

T = TypeVar("T")
Words = Sequence[str | Path]


class ClusterError(OSError):
    """A process did not do what it was started for."""


def without_root() -> list[str]:
    """What goes before a command so that root runs it as nobody.

    Popen's `user` and `preexec_fn` would fork, and gRPC's fork handlers can deadlock the child.
    """
    if os.geteuid() != 0:
        return []
    nobody = pwd.getpwnam("nobody")
    return ["setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups"]


def wait_for(what: str, probe: Callable[[], Optional[T]]) -> T:
    """Returns the first true value that `probe` gives."""
    give_up = time.monotonic() + PATIENCE
    while not (found := probe()):
        if time.monotonic() > give_up:
            raise ClusterError(f"waited {PATIENCE} s for {what}")
        time.sleep(0.05)
    return found


class Process:
    """A server that can be stopped and started again at one address. `ready` is what it prints."""

    def __init__(self, address: str, command: Words, ready: str, log: Path, detach: bool) -> None:
        self.address, self.command, self.ready = address, command, ready
        self.log, self.detach = log, detach
        self.cwd: Optional[Path] = None
        self.child: Optional[subprocess.Popen[bytes]] = None

    @property
    def running(self) -> bool:
        return self.child is not None and self.child.poll() is None

    def start(self) -> None:
        with self.log.open("ab") as log:
            earlier = log.tell()
            self.child = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log,
                                          stderr=log, start_new_session=self.detach, cwd=self.cwd)

        def is_ready() -> bool:
            running = self.running
            output = self.log.read_bytes()[earlier:].decode(errors="replace")
            if not running:
                raise ClusterError(f"{self.log.stem} did not start:\n{output}")
            return self.ready in output

        wait_for(f"{self.log.stem} to start", is_ready)

    def send(self, how: signal.Signals) -> None:
        if self.child:
            self.child.send_signal(how)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> Optional[int]:
        """Returns the exit status, if it was ever started."""
        if not self.child:
            return None
        self.send(how)
        self.send(signal.SIGCONT)
        try:
            return self.child.wait(PATIENCE)
        finally:
            self.child.kill()


class Cluster(abc.ABC):
    """Keeps data and logs in `folder`. Entering starts it; leaving kills what still runs.

    `flags` go to each `matcher serve`. `detach` keeps the terminal's Ctrl-C from the processes.
    """

    def __init__(self, program: str | Path, folder: Path, flags: Words = (),
                 detach: bool = False) -> None:
        self.program, self.folder, self.flags, self.detach = program, folder, flags, detach
        self.cleanup = contextlib.ExitStack()
        self.nodes: list[Process] = []  # The store's.
        self.servers: list[Process] = []

    @abc.abstractmethod
    def start_store(self) -> None:
        """Returns once it can commit."""

    @abc.abstractmethod
    def urls_of(self, addresses: Iterable[str]) -> str:
        """For --cluster, if the store's nodes were at these addresses."""

    @property
    def urls(self) -> str:
        return self.urls_of(node.address for node in self.nodes)

    def __enter__(self) -> Self:
        try:
            self.start_store()
            for _ in range(SIZE):
                self.add_server()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.cleanup.close()

    def reserve(self) -> str:
        """A free address. A socket that never listens keeps it from others, across restarts."""
        holder = self.cleanup.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        return f"{HOST}:{holder.getsockname()[1]}"

    def process(self, name: str, address: str, command: Words, ready: str,
                end: signal.Signals = signal.SIGKILL) -> Process:
        """Not yet started, and sent `end` when the cluster closes."""
        process = Process(address, command, ready, self.folder / f"{name}.log", self.detach)
        self.cleanup.callback(process.stop, end)
        return process

    def add_server(self, urls: str = "") -> Process:
        """Starts one more Matcher server, which reaches the store at `urls` if they are given."""
        address = self.reserve()
        command = [self.program, "serve", "--listen", address, "--cluster", urls or self.urls]
        server = self.process(
            f"matcher{len(self.servers)}", address, [*command, *self.flags], "Listening on")
        self.servers.append(server)
        server.start()
        return server

    def addresses(self) -> list[str]:
        return [server.address for server in self.servers if server.running]

    def server_at(self, address: str) -> Process:
        return {server.address: server for server in self.servers}[address]
