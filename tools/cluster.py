"""Runs three NATS servers and three Matcher servers on loopback, until Ctrl-C.

Tests and benchmarks use it too:

    with Cluster(program, folder) as cluster:
        cluster.servers[0].stop(signal.SIGKILL)
        cluster.servers[0].start()
"""

import argparse
import contextlib
import http.client
import json
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Optional, TypeVar

HOST = "127.0.0.1"
SIZE = 3
PATIENCE = 120  # Seconds; only so that a hang ends.

T = TypeVar("T")
Words = Sequence[str | Path]


class ClusterError(OSError):
    """A process did not do what it was started for."""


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
        self.child: Optional[subprocess.Popen[bytes]] = None

    @property
    def running(self) -> bool:
        return self.child is not None and self.child.poll() is None

    def start(self) -> None:
        with self.log.open("ab") as log:
            earlier = log.tell()
            self.child = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=log,
                                          stderr=log, start_new_session=self.detach)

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


class Cluster:
    """Keeps data and logs in `folder`. Entering starts it; leaving kills what still runs.

    `flags` go to each `matcher serve`. `detach` keeps the terminal's Ctrl-C from the processes.
    """

    def __init__(self, program: str | Path, folder: Path, flags: Words = (),
                 detach: bool = False) -> None:
        self.program, self.folder, self.flags, self.detach = program, folder, flags, detach
        self.cleanup = contextlib.ExitStack()
        self.monitors = [self.reserve() for _ in range(SIZE)]
        routes = [self.reserve() for _ in range(SIZE)]
        self.nats = [self.nats_server(number, routes) for number in range(SIZE)]
        self.urls = nats_urls(node.address for node in self.nats)
        self.servers: list[Process] = []

    def __enter__(self) -> "Cluster":
        try:
            self.start_nats()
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

    def process(self, name: str, address: str, command: Words, ready: str) -> Process:
        """Not yet started, and killed with the cluster."""
        process = Process(address, command, ready, self.folder / f"{name}.log", self.detach)
        self.cleanup.callback(process.stop, signal.SIGKILL)
        return process

    def nats_server(self, number: int, routes: list[str]) -> Process:
        name, address = f"nats{number}", self.reserve()
        config = self.folder / f"{name}.conf"
        config.write_text(json.dumps({
            "server_name": name,
            "listen": address,
            "http": self.monitors[number],
            "jetstream": {"store_dir": str(self.folder / name)},
            "cluster": {"name": "matcher", "listen": routes[number],
                        "routes": [f"nats://{route}" for route in routes]},
        }, indent=2, ensure_ascii=False), "utf-8")
        # Debian puts it where only root's PATH looks.
        program = shutil.which("nats-server") or "/usr/sbin/nats-server"
        return self.process(name, address, [program, "-c", config], "Server is ready")

    def start_nats(self) -> None:
        for node in self.nats:
            node.start()
        wait_for("NATS to elect a leader", lambda: all(
            self.report(node).get("meta_cluster", {}).get("leader") for node in self.nats))

    def add_server(self, urls: str = "") -> Process:
        """Starts one more Matcher server, which reaches NATS at `urls` if they are given."""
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

    def report(self, node: Process) -> dict[str, Any]:
        """What a NATS server says of JetStream; nothing if it does not answer."""
        monitor = http.client.HTTPConnection(self.monitors[self.nats.index(node)], timeout=10)
        try:
            monitor.request("GET", "/jsz?accounts=true&streams=true")
            return dict(json.load(monitor.getresponse()))
        except (OSError, ValueError, http.client.HTTPException):
            return {}
        finally:
            monitor.close()

    def stream_leaders(self) -> dict[str, Process]:
        """By stream. Waits until every stream has a leader, and replicas that are up to date."""
        def probe() -> Optional[dict[str, Process]]:
            names, leaders = set(), {}
            for node in self.nats:
                for account in self.report(node).get("account_details", []):
                    for stream in account.get("stream_detail", []):
                        names.add(stream["name"])
                        group = stream.get("cluster", {})
                        current = [peer["current"] for peer in group.get("replicas", [])]
                        if group.get("leader") == node.log.stem and sum(current) == SIZE - 1:
                            leaders[stream["name"]] = node
            return leaders if names == set(leaders) else None

        return wait_for("the streams' replicas to catch up", probe)


def nats_urls(addresses: Iterable[str]) -> str:
    return ",".join(f"nats://{address}" for address in addresses)


def run_until_interrupted(cluster: Cluster) -> None:
    print(f"NATS: {cluster.urls}\nData and logs, deleted at the end: {cluster.folder}")
    for server in cluster.servers:
        assert server.child is not None
        print(f"Matcher: {server.address} (process {server.child.pid})")
    print(f"Try: {cluster.program} status --server {cluster.servers[0].address}")
    print("Ctrl-C stops them all.", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            signal.pause()
    for server in cluster.servers:
        server.stop()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("program", type=Path, help="the matcher program")
    program = parser.parse_args().program.absolute()
    for how in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(how, signal.default_int_handler)
    try:
        with (tempfile.TemporaryDirectory(prefix="matcher-cluster-") as folder,
              Cluster(program, Path(folder), detach=True) as cluster):
            run_until_interrupted(cluster)
    except KeyboardInterrupt:
        pass
    except OSError as error:
        print(f"cluster: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
