"""The longest call to a durable server during long work, against the same call's usual median."""

# bench/stalls.cc describes each kind of work and the calls that are timed.

import json
import tempfile
from collections.abc import Iterator

from bench.harness import Row, build, output_of, serving
from bench.suites.server import DISK

MOST_TIMES_USUAL = 100
AGENTS = {"rematch": 1_000_000, "max_wait": 1_000_000, "deadlines": 1_000_000,
          "recheck": 1_000_000, "vectors": 100_000, "batch": 100_000}


def measure(work: str, agents: int) -> Row:
    matcher, client = map(build, ["//cli:matcher", "//bench:stalls"])
    with (tempfile.TemporaryDirectory(dir=DISK) as folder,
          serving(matcher, "serve", "--listen", "127.0.0.1:0", "--data", folder) as address):
        seen = json.loads(output_of([client, address, work, str(agents)]))
    return Row(f"{work}, {agents} waiting: {MOST_TIMES_USUAL} usual calls over the longest",
               MOST_TIMES_USUAL * seen["usual_seconds"] / seen["longest_seconds"], 1, seen)


def run() -> Iterator[Row]:
    for work, agents in AGENTS.items():
        yield measure(work, agents)
