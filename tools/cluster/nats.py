"""A cluster on three NATS servers."""

import http.client
import json
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Optional

from .base import SIZE, Cluster, Process, Words, wait_for


class NatsCluster(Cluster):
    def __init__(self, program: str | Path, folder: Path, flags: Words = (),
                 detach: bool = False) -> None:
        super().__init__(program, folder, flags, detach)
        self.monitors = [self.reserve() for _ in range(SIZE)]
        routes = [self.reserve() for _ in range(SIZE)]
        self.nodes = [self.nats_server(number, routes) for number in range(SIZE)]

    def urls_of(self, addresses: Iterable[str]) -> str:
        return ",".join(f"nats://{address}" for address in addresses)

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

    def start_store(self) -> None:
        for node in self.nodes:
            node.start()
        wait_for("NATS to elect a leader", lambda: all(
            self.report(node).get("meta_cluster", {}).get("leader") for node in self.nodes))

    def report(self, node: Process) -> dict[str, Any]:
        """What a NATS server says of JetStream; nothing if it does not answer."""
        monitor = http.client.HTTPConnection(self.monitors[self.nodes.index(node)], timeout=10)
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
            for node in self.nodes:
                for account in self.report(node).get("account_details", []):
                    for stream in account.get("stream_detail", []):
                        names.add(stream["name"])
                        group = stream.get("cluster", {})
                        current = [peer["current"] for peer in group.get("replicas", [])]
                        if group.get("leader") == node.log.stem and sum(current) == SIZE - 1:
                            leaders[stream["name"]] = node
            return leaders if names == set(leaders) else None

        return wait_for("the streams' replicas to catch up", probe)
