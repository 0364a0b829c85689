"""Stores a release's cluster, and its answers: make_sample.py {nats,postgresql} FOLDER

Never make a released sample again. For a new release:

  MATCHER=bazel-bin/cli/matcher PYTHONPATH=tests/support /usr/bin/python3 \\
    tests/upgrade/make_sample.py postgresql tests/upgrade/samples/postgresql-VERSION
"""

import base64
import contextlib
import json
import lzma
import random
import signal
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

import rpc
from answers import Json, ask
from old_stores import KEEP_ALL, NatsCluster, PostgresCluster
from program import MATCHER

CENTURY = f"{100 * 365 * 86400}s"
ODD_NAME = "a name. with * and >"
POLICIES = {
    "rides": {"utilityThreshold": {"buyer": 4, "seller": 4}},
    "large": {"greedy": {}},
    ODD_NAME: {"batch": {"window": "10s"}},
    "deleted": {"greedy": {}},
    "reborn": {"greedy": {}},
    "empty": {"greedy": {}},
}


class Story:
    """Plays the markets. `kept` has the calls whose answers a later release must give too."""

    def __init__(self, stub: Any) -> None:
        self.stub, self.random, self.writes = stub, random.Random(1), 0
        self.kept: list[Json] = []

    def write(self, method: str, keep: bool = True, **request: Json) -> Json:
        self.writes += 1
        request["requestId"] = f"request{self.writes}"
        if "Market" not in method and request["market"] != "live":
            request["eventTime"] = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.writes))
        answer = ask(self.stub, method, request)
        assert isinstance(answer, dict), (method, answer)
        if keep:
            self.kept.append([method, request, answer])
        return answer

    def read(self, method: str, **request: Json) -> Json:
        self.kept.append([method, request, ask(self.stub, method, request)])
        return self.kept[-1][-1]

    def create(self, name: str, keep: bool = True) -> None:
        self.write("CreateMarket", keep, config={
            "name": name, "utility": {"surplus": {"distanceCost": 0}},
            "clock": "CLOCK_SERVER" if name == "live" else "CLOCK_EVENT_TIME",
            "policy": POLICIES.get(name, {"greedy": {}}), "defaultTtl": CENTURY,
            "requestWindow": CENTURY, "declineWindow": CENTURY})

    def arrive(self, market: str, side: str, keep: bool = True, **agent: Json) -> Json:
        return self.write("Arrive", keep, market=market, agent={
            "id": f"agent{self.writes}", "side": side, "value": self.random.randrange(10), **agent})

    def trade(self, market: str, rounds: int) -> None:
        for number in range(rounds):
            keep, name = number % 20 == 0, f"agent{self.writes}"
            side = self.random.choice(["SIDE_BUYER", "SIDE_SELLER"])
            match = self.arrive(market, side, keep, ttl="90s").get("match")
            if match and number % 3 == 0:
                self.write("DeclineMatch", market=market, matchId=match["id"])
            elif not match and number % 7 == 0:
                self.write("Withdraw", keep, market=market, agentId=name)
            elif not match and number % 11 == 0:
                self.write("UpdateAgent", keep, market=market, agent={"id": name, "value": 5})

    def swell(self, sellers: int) -> None:
        """Enough for a snapshot of many parts, and one commit of several NATS messages."""
        for number in range(sellers):
            self.arrive("large", "SIDE_SELLER", number % 100 == 0, value=self.writes,
                        metadata=base64.b64encode(b"%4000d" % self.writes).decode())
        self.arrive("large", "SIDE_SELLER", False, value=self.writes,
                    excludes=[f"{number:0256}" for number in range(3000)])

    def begin(self) -> None:
        for name in [*POLICIES, "live"]:
            self.create(name, keep=name not in ("deleted", "reborn"))
        for name in ("deleted", "reborn"):
            self.arrive(name, "SIDE_SELLER", keep=False)
            self.write("DeleteMarket", name == "deleted", market=name)
        self.create("reborn")
        self.trade("rides", 1000)
        self.trade(ODD_NAME, 40)
        self.swell(700)
        self.arrive("live", "SIDE_SELLER")

    def go_on(self) -> None:
        self.trade("rides", 100)
        self.trade(ODD_NAME, 40)
        self.swell(10)
        self.arrive("reborn", "SIDE_SELLER")
        self.arrive("live", "SIDE_SELLER")
        self.read("GetMarket", market="never made")

    def survey(self) -> None:
        """All that the server shows, and then what it does next."""
        self.read("GetMarket", market="deleted")
        for config in self.read("ListMarkets")["markets"]:
            name = config["name"]
            market = self.read("GetMarket", market=name)
            del market["owner"]
            self.read("WatchEvents", market=name, stopAtEnd=True,
                      afterSequence=max(int(market.get("firstSequence", 0)) - 1, 0))
            page = self.read("ListAgents", market=name, pageSize=200)
            while "nextPageToken" in page:
                page = self.read("ListAgents", market=name, pageSize=200,
                                 pageToken=page["nextPageToken"])
            stats = self.read("GetStats", market=name)
            if name == "live":  # Its clock runs on.
                market.pop("marketTime")
                stats.pop("marketTime", None)
        self.arrive("large", "SIDE_BUYER", value=10_000)
        self.arrive("reborn", "SIDE_BUYER", value=100)


def archive(cluster: Any, folder: Path) -> None:
    if isinstance(cluster, PostgresCluster):
        dump = cluster.run("pg_dump", "--no-owner", cluster.urls)
        # Newer versions of pg_dump write commands that an older psql does not know.
        lines = [line for line in dump.split("\n") if "restrict " not in line[:12]]
        (folder / "dump.sql.xz").write_bytes(lzma.compress("\n".join(lines).encode() + b"\n"))
        return
    cluster.nodes[0].stop(signal.SIGINT)
    with tarfile.open(folder / "streams.tar.xz", "w:xz") as streams:
        streams.add(cluster.data / "jetstream/$G/streams", "streams")
    cluster.start_store()


def main(store: str, folder: Path) -> None:
    folder.mkdir(parents=True)
    flags = ["--cluster-replicas", "1"] if store == "nats" else []
    with (tempfile.TemporaryDirectory() as scratch, contextlib.closing(
            NatsCluster(MATCHER, Path(scratch)) if store == "nats" else
            PostgresCluster(MATCHER, Path(scratch), standby=False)) as cluster):
        cluster.flags = [*flags, "--retain-bytes", "1500000"]
        cluster.start_store()
        first = cluster.add_server()
        story = Story(rpc.connect(first.address))
        story.begin()
        time.sleep(5)  # For snapshots and trimming.
        first.stop(signal.SIGKILL)
        second = cluster.add_server()
        story.stub = rpc.connect(second.address)
        story.go_on()
        second.stop(signal.SIGKILL)
        archive(cluster, folder)
        cluster.flags = [*flags, *KEEP_ALL]
        story.stub = rpc.connect(cluster.add_server().address)
        story.survey()
    (folder / "answers.json.xz").write_bytes(lzma.compress(json.dumps(story.kept).encode()))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
