"""A delivery backend that plays a day's log against a server, and prints its matches as CSV.

The market plans and decides. The backend only sends orders and couriers. See README.md.
"""

import argparse
import csv
import sys
import uuid
from collections import deque
from collections.abc import Iterator

from matcher import Client, Match

WINDOW = 60
CONFIG = {
    "clock": "event_time",  # A real backend leaves this out, and only watches for matches.
    "policy": {"plan": {"window": WINDOW}},
    "lookahead": 1800,
    "travel_time": "60 * ceil(distance / 0.32) + 120",
    "utility": {"formula": "200 - (start_in - buyer.ready_in) / 60"
                           " - 0.3 * (start_in - seller.ready_in) / 60"}}

Row = dict[str, str]


class Deliveries:
    def __init__(self, client: Client, market: str) -> None:
        self.client, self.market = client, market
        self.rows: dict[str, Row] = {}
        self.heard = 0
        client.create_market({"name": market, **CONFIG})

    def send(self, row: Row) -> None:
        """An order as it is placed, or a courier with the end of its shift."""
        self.rows[row["id"]] = row
        self.client.arrive(self.market, event_time=float(row["arrival_time"]), agent={
            "id": row["id"], "side": row["side"],
            "location": {"latitude": float(row["lat"]), "longitude": float(row["lon"])},
            "ready_time": float(row["ready_time"]),
            "latest_start_time": float(row["latest_start_time"])})

    def send_on(self, job: Match) -> None:
        """The courier is back in the market at once, as it will be at the customer's door."""
        order, courier = self.rows[job.buyer_id], self.rows[job.seller_id]
        free = job.start_time.timestamp() + float(order["duration"])
        now = job.match_time.timestamp() + 1e-6  # At the very instant, the plan would run again.
        if free < float(courier["latest_start_time"]):
            self.send({**courier, "arrival_time": str(now), "ready_time": str(free),
                       "lat": order["end_lat"], "lon": order["end_lon"]})

    def jobs_until(self, now: float) -> list[Match]:
        self.client.advance_time(self.market, now)
        events = self.client.watch(self.market, after_sequence=self.heard, kinds=["matched"],
                                   stop_at_end=True)
        jobs = [event.matched for event in events if event.matched]
        self.heard = events.after_sequence
        return jobs

    def play(self, log: list[Row]) -> Iterator[Match]:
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
    with Client(arguments.server) as client:
        market = f"example-{uuid.uuid4().hex[:8]}"
        deliveries = Deliveries(client, market)
        try:
            out = csv.writer(sys.stdout)
            out.writerow(["buyer_id", "seller_id", "start_time"])
            for job in deliveries.play(log):
                out.writerow([job.buyer_id, job.seller_id, job.start_time.timestamp()])
        finally:
            client.delete_market(market)


if __name__ == "__main__":
    main()
