#!/usr/bin/env python3
"""Prints the market log of a made-up city: half an hour of riders and drivers, always the same."""

import csv
import math
import random
import sys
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


def main() -> None:
    draw = random.Random(1)
    log = csv.writer(sys.stdout, lineterminator="\n")
    log.writerow(["id", "side", "arrival_time", "patience", "lat", "lon", "value"])
    time = 0.0
    for number in range(ROWS):
        time += draw.expovariate(ROWS / (60 * MINUTES))
        side, name = draw.choice([("buyer", "rider"), ("seller", "driver")])
        [spot] = draw.choices(HOT_SPOTS, [spot.shares[side] for spot in HOT_SPOTS])
        north = draw.gauss(spot.north_km, spot.spread_km) / KM_PER_DEGREE
        east = draw.gauss(spot.east_km, spot.spread_km) / KM_PER_DEGREE
        latitude = CENTER[0] + north
        longitude = CENTER[1] + east / math.cos(math.radians(latitude))
        fare = spot.typical_fare * draw.lognormvariate(0, 0.5) if side == "buyer" else 0
        patience = draw.expovariate(1 / MEAN_PATIENCE[side])
        log.writerow([f"{name}{number}", side, f"{time:.3f}", f"{patience:.1f}",
                      f"{latitude:.5f}", f"{longitude:.5f}", f"{fare:.2f}"])


if __name__ == "__main__":
    main()
