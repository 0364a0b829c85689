"""A real nginx in front of a server."""

import socket
import subprocess
import time
from pathlib import Path

from program import TIMEOUT, needs_program


class Nginx:
    """Passes calls from `address` to `upstream`, and cuts one that is silent for `seconds`.

    An upstream that is a URL gets HTTP, with the settings in docs/http.md. Any other gets gRPC.
    """

    def __init__(self, folder: Path, upstream: str, seconds: int) -> None:
        self.program = needs_program("nginx")
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self.port = free.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.folder = folder / f"nginx-{self.port}"
        self.folder.mkdir()
        paths = " ".join(f"{kind}_temp_path {kind};"
                         for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        self.url = f"http://{self.address}"
        if "://" in upstream:
            protocol, rules = "", f"""
                proxy_pass {upstream}; proxy_read_timeout {seconds}s;
                proxy_http_version 1.1; proxy_buffering off; client_max_body_size 32m;"""
        else:
            protocol, rules = "http2", f"grpc_pass grpc://{upstream}; grpc_read_timeout {seconds}s;"
        (self.folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; user root root; events {{}}
            http {{
              access_log off; {paths}
              server {{
                listen {self.address} {protocol};
                location / {{ {rules} }}
              }}
            }}""")

    def __enter__(self) -> "Nginx":
        self.process = subprocess.Popen(
            [self.program, "-p", self.folder, "-c", "nginx.conf", "-e", "error.log",
             "-g", "error_log error.log;"])
        while self.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.05)
        raise AssertionError(f"nginx did not start: {(self.folder / 'error.log').read_text()}")

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait(TIMEOUT)

    def timeouts(self) -> int:
        """How many calls it has cut."""
        return (self.folder / "error.log").read_text().count("upstream timed out")

    def await_timeouts(self, more: int) -> None:
        wanted, give_up = self.timeouts() + more, time.monotonic() + TIMEOUT
        while self.timeouts() < wanted:
            if time.monotonic() > give_up:
                raise AssertionError("nginx cut nothing")
            time.sleep(0.05)
