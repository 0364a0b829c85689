"""A delivery backend that plays a day's log against a server, and prints its matches as CSV.

The market plans and decides. The backend only sends orders and couriers. See README.md.
"""

import argparse
import csv
import sys
import uuid
from collections import deque
from collections.abc import Iterator
from typing import Any

from backend import connect, location, write
from matcher.v1 import matcher_pb2 as pb
from matcher.v1.matcher_pb2_grpc import MatcherServiceStub

WINDOW = 60
CONFIG = {
    "clock": pb.CLOCK_EVENT_TIME,  # A real backend leaves this out, and only watches for matches.
    "policy": {"plan": {"window": {"seconds": WINDOW}}},
    "lookahead": {"seconds": 1800},
    "travel_time": "60 * ceil(distance / 0.32) + 120",
    "utility": {"formula": "200 - (start_in - buyer.ready_in) / 60"
                           " - 0.3 * (start_in - seller.ready_in) / 60"}}

Row = dict[str, str]


def timestamp(time: float | str) -> dict[str, int]:
    whole, micros = divmod(round(float(time) * 1e6), 1_000_000)
    return {"seconds": whole, "nanos": 1000 * micros}


def seconds(time: Any) -> float:
    return float(time.ToMicroseconds() / 1e6)


class Deliveries:
    def __init__(self, stub: MatcherServiceStub, market: str) -> None:
        self.stub, self.market = stub, market
        self.rows: dict[str, Row] = {}
        self.heard = 0
        write(stub.CreateMarket, pb.CreateMarketRequest(config={"name": market, **CONFIG}))

    def send(self, row: Row) -> None:
        """An order as it is placed, or a courier with the end of its shift."""
        self.rows[row["id"]] = row
        write(self.stub.Arrive, pb.ArriveRequest(
            market=self.market, event_time=timestamp(row["arrival_time"]), agent=pb.Agent(
                id=row["id"], side=pb.Side.Value("SIDE_" + row["side"].upper()),
                location=location((float(row["lat"]), float(row["lon"]))),
                ready_time=timestamp(row["ready_time"]),
                latest_start_time=timestamp(row["latest_start_time"]))))

    def send_on(self, job: pb.Match) -> None:
        """The courier is back in the market at once, as it will be at the customer's door."""
        order, courier = self.rows[job.buyer_id], self.rows[job.seller_id]
        free = seconds(job.start_time) + float(order["duration"])
        now = seconds(job.match_time) + 1e-6  # At the very instant, the plan would run again.
        if free < float(courier["latest_start_time"]):
            self.send({**courier, "arrival_time": str(now), "ready_time": str(free),
                       "lat": order["end_lat"], "lon": order["end_lon"]})

    def jobs_until(self, now: float) -> list[pb.Match]:
        write(self.stub.AdvanceTime,
              pb.AdvanceTimeRequest(market=self.market, event_time=timestamp(now)))
        jobs: list[pb.Match] = []
        for batch in self.stub.WatchEvents(pb.WatchEventsRequest(
                market=self.market, after_sequence=self.heard, stop_at_end=True,
                kinds=[pb.EVENT_KIND_MATCHED])):
            jobs.extend(event.matched for event in batch.events)
            self.heard = batch.last_sequence
        return jobs

    def play(self, log: list[Row]) -> Iterator[pb.Match]:
        coming = deque(sorted(log, key=lambda row: float(row["arrival_time"])))
        now = float(coming[0]["arrival_time"])
        end = max(float(row["latest_start_time"]) for row in log)
        while now <= end:
            while coming and float(coming[0]["arrival_time"]) <= now:
                self.send(coming.popleft())
            for job in self.jobs_until(now):
                self.send_on(job)
                yield job
            now += WINDOW


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log")
    parser.add_argument("--server", default="127.0.0.1:50051")
    arguments = parser.parse_args()
    with open(arguments.log, newline="", encoding="utf-8") as file:
        log = list(csv.DictReader(file))
    if not log:
        parser.error(f"{arguments.log} has no rows")
    with connect(arguments.server) as channel:
        stub, market = MatcherServiceStub(channel), f"example-{uuid.uuid4().hex[:8]}"
        deliveries = Deliveries(stub, market)
        try:
            out = csv.writer(sys.stdout)
            out.writerow(["buyer_id", "seller_id", "start_time"])
            for job in deliveries.play(log):
                out.writerow([job.buyer_id, job.seller_id, seconds(job.start_time)])
        finally:
            write(stub.DeleteMarket, pb.DeleteMarketRequest(market=market))


if __name__ == "__main__":
    main()
