"""What a server's process takes of memory."""

import re
from pathlib import Path

MB = 1_000_000


def is_sanitized(process):
    return re.search(r"/lib[at]san\.", Path(f"/proc/{process.pid}/maps").read_text())


class MemoryChecks:
    """For a test case that has a `server`, and has set `before` from `memory`."""

    def memory(self, kind="VmHWM"):
        status = Path(f"/proc/{self.server.process.pid}/status").read_text()
        return int(re.search(rf"{kind}:\s+(\d+)", status)[1]) * 1024

    def assert_grew_less_than(self, limit):
        grown = self.memory() - self.before
        print(f"{self.id()}: the peak grew by {grown // MB} MB")
        if not is_sanitized(self.server.process):  # A sanitizer keeps what is freed.
            self.assertLess(grown, limit)
