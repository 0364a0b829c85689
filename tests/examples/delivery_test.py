"""examples/python/delivery.py makes the matches of the replay in docs/time.md."""

import os
import random
import re
import shlex
import sys
from pathlib import Path

from program import ProgramTest, Server, read_csv, real_data, run


def day():
    """120 orders over three hours, and 14 couriers in shifts, in a town 6 km across."""
    draw = random.Random(1)

    def place():
        return f"{draw.uniform(0, 0.05):.6f},{draw.uniform(0, 0.05):.6f}"

    rows = []
    for number in range(14):
        start = 600 * number
        rows.append((start, f"c{number},seller,{start},{start},{start + 7200},{place()},,,"))
    for number in range(120):
        placed = draw.randrange(10_800)
        ready = placed + draw.randrange(300, 2700)
        rows.append((placed, f"o{number},buyer,{placed},{ready},{ready + 2400},{place()},"
                             f"{draw.randrange(300, 900)},{place()}"))
    header = "id,side,arrival_time,ready_time,latest_start_time,lat,lon,duration,end_lat,end_lon"
    return "\n".join([header, *(row for _, row in sorted(rows))]) + "\n"


def jobs(path):
    return sorted((row["buyer_id"], row["seller_id"], float(row["start_time"]))
                  for row in read_csv(path))


class DeliveryTest(ProgramTest):
    def assert_plays_as_the_replay(self, log, least):
        command = re.search(r"^matcher replay delivery.csv (.*?)^```",
                            Path("docs/time.md").read_text(), re.MULTILINE | re.DOTALL)[1]
        replayed = self.folder / "replayed.csv"
        run("replay", log, *shlex.split(command.replace("\\\n", "")), "--matches", replayed)
        with Server() as server:
            served = run("-B", "examples/python/delivery.py", log, "--server", server.address,
                         program=sys.executable, env=os.environ | {"PYTHONPATH": "python"})
        self.assertEqual(jobs(self.write("served.csv", served.stdout)), jobs(replayed))
        self.assertGreaterEqual(len(jobs(replayed)), least)

    def test_a_made_up_day(self):
        self.assert_plays_as_the_replay(self.write("day.csv", day()), least=60)

    def test_a_day_of_grubhub(self):
        log = real_data("delivery_small.csv")
        orders = sum(row["side"] == "buyer" for row in read_csv(log))
        self.assert_plays_as_the_replay(log, least=orders)
