#!/usr/bin/env python3
"""Prints the market log of a made-up city: half an hour of riders and drivers, always the same.

With --export it prints what a platform that matches at once would have logged: a row for each
event, in the platform's own words. With --later it prints another hour.
"""

import csv
import datetime
import math
import random
import sys
from collections.abc import Iterator
from typing import NamedTuple

ROWS = 4000
MINUTES = 30
KM_PER_DEGREE = 111.2
CENTER = (45.0, 10.0)
MEAN_PATIENCE = {"buyer": 180, "seller": 300}


class HotSpot(NamedTuple):
    north_km: float
    east_km: float
    spread_km: float
    typical_fare: float
    # Drivers come free where trips end, which is not quite where they start.
    shares: dict[str, float]


HOT_SPOTS = [
    HotSpot(0, 0, 0.8, 9, {"buyer": 0.30, "seller": 0.42}),  # The centre.
    HotSpot(2, 1, 0.4, 10, {"buyer": 0.25, "seller": 0.15}),  # The station.
    HotSpot(-2, -1.5, 1.0, 12, {"buyer": 0.25, "seller": 0.18}),  # Homes.
    HotSpot(-5, 6, 0.3, 30, {"buyer": 0.05, "seller": 0.07}),  # The airport.
    HotSpot(0, 0, 3.0, 12, {"buyer": 0.15, "seller": 0.18}),  # Everywhere else.
]


class Agent(NamedTuple):
    id: str
    side: str
    arrival_time: float
    patience: float
    lat: float
    lon: float
    value: float


def agents(rows: int = ROWS, seed: int = 1) -> Iterator[Agent]:
    draw = random.Random(seed)
    time = 0.0
    for number in range(rows):
        time += draw.expovariate(ROWS / (60 * MINUTES))
        side, name = draw.choice([("buyer", "rider"), ("seller", "driver")])
        [spot] = draw.choices(HOT_SPOTS, [spot.shares[side] for spot in HOT_SPOTS])
        north = draw.gauss(spot.north_km, spot.spread_km) / KM_PER_DEGREE
        east = draw.gauss(spot.east_km, spot.spread_km) / KM_PER_DEGREE
        latitude = CENTER[0] + north
        longitude = CENTER[1] + east / math.cos(math.radians(latitude))
        fare = spot.typical_fare * draw.lognormvariate(0, 0.5) if side == "buyer" else 0
        patience = draw.expovariate(1 / MEAN_PATIENCE[side])
        yield Agent(f"{name}{number}", side, round(time, 3), round(patience, 1),
                    round(latitude, 5), round(longitude, 5), round(fare, 2))


def surplus(a: Agent, b: Agent) -> float:
    east = (a.lon - b.lon) * math.cos(math.radians(a.lat))
    return a.value + b.value - 4 * KM_PER_DEGREE * math.hypot(a.lat - b.lat, east)


def events() -> Iterator[tuple[float, str, Agent]]:
    """In no particular order."""
    waiting: list[Agent] = []
    for agent in agents():
        now = agent.arrival_time
        yield now, "requested" if agent.side == "buyer" else "online", agent
        mates = [other for other in waiting if other.side != agent.side
                 and other.arrival_time + other.patience > now and surplus(agent, other) > 0]
        if mates:
            mate = max(mates, key=lambda other: surplus(agent, other))
            waiting.remove(mate)
            yield from ((now, "assigned", party) for party in (agent, mate))
        else:
            waiting.append(agent)
    yield from ((agent.arrival_time + agent.patience, "cancelled", agent) for agent in waiting)


def main() -> None:
    log = csv.writer(sys.stdout, lineterminator="\n")
    if "--export" not in sys.argv:
        rows = agents(2 * ROWS, seed=2) if "--later" in sys.argv else agents()
        log.writerows([Agent._fields, *rows])
        return
    log.writerow(["logged_at", "user_id", "role", "status", "position", "fare"])
    for time, status, agent in sorted(events(), key=lambda event: event[0]):
        moment = datetime.datetime(2026, 3, 16, 8) + datetime.timedelta(seconds=time)
        details = [f"POINT ({agent.lon} {agent.lat})", agent.value]
        log.writerow([moment.isoformat(" ", "milliseconds"), agent.id,
                      "rider" if agent.side == "buyer" else "driver", status,
                      *(details if status in ("requested", "online") else ["", ""])])


if __name__ == "__main__":
    main()
