"""A cluster on PostgreSQL: a primary, and by default a synchronous standby."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from .base import HOST, PATIENCE, Cluster, ClusterError, Process, Words, wait_for, without_root

# With no socket file, it needs no folder of the system's.
SETTINGS = f"""
listen_addresses = '{HOST}'
unix_socket_directories = ''
wal_keep_size = 256MB
"""


def program_path(name: str) -> str:
    """Debian keeps each version's programs off the PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return str(found[-1]) if found else name


class PostgresCluster(Cluster):
    """Matcher connects as an ordinary role, to a database that this role owns."""

    def __init__(self, program: str | Path, folder: Path, flags: Words = (),
                 detach: bool = False, standby: bool = True) -> None:
        super().__init__(program, folder, flags, detach)
        # Root's own folder may be out of another user's reach. This one is on a disk.
        self.home = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory(
            prefix="matcher-postgres-", dir="/var/tmp" if os.geteuid() == 0 else folder)))
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(self.home, "nobody")
        self.nodes = [self.database_server(number) for number in range(2 if standby else 1)]
        self.primary, self.standby = self.nodes[0], self.nodes[-1]

    def urls_of(self, addresses: Iterable[str]) -> str:
        return f"postgresql://matcher@{','.join(addresses)}/matcher"

    def data_of(self, node: Process) -> Path:
        return self.home / node.log.stem

    def database_server(self, number: int) -> Process:
        name, address = f"postgres{number}", self.reserve()
        port = address.split(":")[1]
        command = [*without_root(), program_path("postgres"), "-D", name, "-p", port]
        node = self.process(name, address, command, "ready to accept", end=signal.SIGQUIT)
        node.cwd = self.home
        return node

    def run(self, name: str, *arguments: str | Path) -> str:
        done = subprocess.run([*without_root(), program_path(name), *arguments], cwd=self.home,
                              capture_output=True, text=True, timeout=PATIENCE, check=False)
        if done.returncode != 0:
            raise ClusterError(f"{name} failed:\n{done.stderr}")
        return str(done.stdout).strip()

    def sql(self, *statements: str, database: str = "matcher") -> str:
        """Runs them on the primary, as its superuser."""
        return self.run("psql", "-XAtq", f"postgresql://postgres@{self.primary.address}/{database}",
                        *(f"--command={statement}" for statement in statements))

    def configure(self, **settings: str) -> None:
        self.sql(*(f"ALTER SYSTEM SET {name} = '{value}'" for name, value in settings.items()),
                 "SELECT pg_reload_conf()")
        for name, value in settings.items():
            wait_for(f"{name} to change", lambda: self.sql(f"SHOW {name}") == value)

    def start_primary(self) -> None:
        """With nothing of Matcher's in it."""
        data = self.data_of(self.primary)
        self.run("initdb", "--no-sync", "--no-locale", "--encoding=UTF8", "--auth=trust",
                 "--username=postgres", data)
        with (data / "postgresql.conf").open("a") as config:
            config.write(SETTINGS)
        self.primary.start()

    def start_store(self) -> None:
        self.start_primary()
        self.sql("CREATE ROLE matcher LOGIN", "CREATE DATABASE matcher OWNER matcher",
                 database="postgres")
        if self.standby is not self.primary:
            self.configure(synchronous_standby_names="*")
            self.rebuild_standby()

    def rebuild_standby(self) -> None:
        """From a new copy of the primary. It must not be running."""
        data = self.data_of(self.standby)
        shutil.rmtree(data, ignore_errors=True)
        self.run("pg_basebackup", f"--dbname=postgresql://postgres@{self.primary.address}",
                 "--write-recovery-conf", "--checkpoint=fast", "--no-sync", f"--pgdata={data}")
        self.standby.start()
        self.await_standby()

    def await_standby(self) -> None:
        state = "sync" if self.sql("SHOW synchronous_standby_names") else "async"
        wait_for("the standby to catch up", lambda: state in self.sql(
            "SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming'").split())

    def promote_standby(self) -> None:
        """The old primary is then the standby in name, until it is rebuilt."""
        self.run("pg_ctl", "promote", "--wait", f"--pgdata={self.data_of(self.standby)}")
        self.primary, self.standby = self.standby, self.primary
