"""Runs three Matcher servers and PostgreSQL on loopback, until Ctrl-C."""

import argparse
import contextlib
import signal
import sys
import tempfile
from pathlib import Path

from .base import Cluster
from .postgres import PostgresCluster


def run_until_interrupted(cluster: Cluster) -> None:
    print(f"Store: {cluster.urls}\nLogs, deleted at the end: {cluster.folder}")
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the matcher program")
    given = parser.parse_args()
    for how in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(how, signal.default_int_handler)
    try:
        with (tempfile.TemporaryDirectory(prefix="matcher-cluster-") as folder,
              PostgresCluster(given.program.absolute(), Path(folder), detach=True) as cluster):
            run_until_interrupted(cluster)
    except KeyboardInterrupt:
        pass
    except OSError as error:
        print(f"cluster: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
