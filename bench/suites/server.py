"""`matcher serve` against the least that gRPC and SQLite allow, each a process on loopback."""

# One client sends both servers the same requests in alternating rounds: 100 unary calls, one at a
# time, or a stream of 20,000. The market is greedy, on dot products of 64 dimensions, with 1,000
# sellers waiting. Sellers and buyers alternate, so half of the calls search and match. Every call
# has a request id.
#
# The peer is a synchronous gRPC server that parses the request and answers with a counter. For a
# durable Arrive it also inserts the request into SQLite (WAL, synchronous=FULL) on the same disk.
# On a stream it stores nothing, and holds its answers until gRPC's buffer is full.
#
# For HTTP, one server gets the same calls over gRPC, and over a kept connection in binary and in
# JSON, each for a market of its own. The times include the client's encoding and decoding.
#
# What limits Matcher, from profiles on Zen 2: on unary calls, gRPC and the kernel take three
# quarters of the server's CPU time. A completion queue would not close the gap, and a call that
# waits for its commit could not stay on the polling thread. On a stream, an arrival takes about
# five times the echo's CPU time: two fifths to decide and record it, a fifth in gRPC, a tenth to
# commit, and a fifth in snapshots. The search takes 4%, so sharing it among items would gain
# little.

import socket
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.harness import BenchmarkError, Row, build, output_of, serving

SECONDS = 4
# Unlike /tmp, this is meant to outlast a reboot, so it is on a disk.
DISK = "/var/tmp"

Times = dict[tuple[str, str], list[float]]


def measure(mode: str, storage: list[str], echo_storage: list[str]) -> Times:
    """Returns microseconds by server and kind of call."""
    matcher, echo, client = map(
        build, ["//cli:matcher", "//bench:server_echo", "//bench:server_client"])
    with (serving(matcher, "serve", "--listen", "127.0.0.1:0", *storage) as ours,
          serving(echo, *echo_storage) as theirs):
        lines = output_of([client, mode, str(SECONDS), ours, theirs]).splitlines()
    return times_in(lines)


def measure_moves(folder: str) -> Times:
    matcher, client = map(build, ["//cli:matcher", "//bench:server_client"])
    serve: list[str | Path] = [matcher, "serve", "--listen", "127.0.0.1:0", "--data"]
    with (serving(*serve, f"{folder}/moves") as moves,
          serving(*serve, f"{folder}/arrivals") as arrivals):
        return times_in(output_of(
            [client, "moves", str(3 * SECONDS), moves, arrivals, "100000"]).splitlines())


def protocol_rows(name: str, *storage: str) -> Iterator[Row]:
    matcher, client = map(build, ["//cli:matcher", "//bench:server_client"])
    with socket.create_server(("127.0.0.1", 0)) as free:
        http = f"127.0.0.1:{free.getsockname()[1]}"
    with serving(matcher, "serve", "--listen", "127.0.0.1:0", "--http", http, *storage) as address:
        times = times_in(output_of([client, "protocols", str(SECONDS), address, http]).splitlines())
    for codec in ("proto", "json"):
        grpc, ours = (float(np.median(times[way, "buyer"] + times[way, "seller"]))
                      for way in ("grpc", codec))
        yield Row(f"{name} over HTTP in {codec}, p50: gRPC's time over it", grpc / ours, 1 / 1.25, {
            "http_us": ours,
            "grpc_us": grpc,
            "times_grpc": ours / grpc,
            "without_client_codec_us": float(np.median(times[codec, "round_trip"])),
        })


def times_in(lines: list[str]) -> Times:
    times: Times = defaultdict(list)
    for server, kind, seconds in map(str.split, lines):
        times[server, kind].append(float(seconds) * 1e6)
    return times


def latency_row(name: str, times: Times, percent: int, allowance: float) -> Row:
    ours, echo = (float(np.percentile(times[server, "buyer"] + times[server, "seller"], percent))
                  for server in ("matcher", "echo"))
    return Row(f"{name}, p{percent}: echo's time over ours", echo / ours, 1 / allowance, {
        "matcher_us": ours,
        "echo_us": echo,
        "times_echo": ours / echo,
        # Buyers search and match; sellers only join the pool.
        "buyers_us": float(np.percentile(times["matcher", "buyer"], percent)),
        "calls": 2 * len(times["matcher", "buyer"]),
    })


def run() -> Iterator[Row]:
    times = measure("unary", ["--in-memory"], [])
    yield latency_row("Arrive in memory", times, 50, 1.25)
    yield latency_row("Arrive in memory", times, 99, 1.5)
    yield from protocol_rows("Arrive in memory", "--in-memory")

    with tempfile.TemporaryDirectory(dir=DISK) as folder:
        if output_of(["stat", "--file-system", "--format=%T", folder]).strip() == "tmpfs":
            raise BenchmarkError(f"{DISK} is in memory, where a sync costs nothing")
        times = measure("unary", ["--data", f"{folder}/unary"], [f"{folder}/echo.sqlite"])
        yield latency_row("durable Arrive", times, 50, 1.25)
        yield from protocol_rows("durable Arrive", "--data", f"{folder}/http")

        times = measure("stream", ["--data", f"{folder}/stream"], [])
        ours, echo = (1e6 / float(np.mean(times[name, "stream"])) for name in ("matcher", "echo"))
        yield Row("durable ArriveStream: our rate over echo's", ours / echo, 0.5,
                  {"matcher_per_second": round(ours), "echo_per_second": round(echo)})

        times = measure_moves(folder)
        moves, arrivals = (1e6 / float(np.mean(times[name, "stream"]))
                           for name in ("moves", "arrivals"))
        yield Row("durable UpdateAgentStream: its rate over ArriveStream's", moves / arrivals, 1,
                  {"moves_per_second": round(moves), "arrivals_per_second": round(arrivals)})
