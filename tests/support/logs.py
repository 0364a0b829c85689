"""Market logs for tests, as text."""

import random

# Under surplus:0, greedy pairs ann with sam for 3. A threshold of 5 keeps sam for bob, for 9.
SMALL = """\
id,side,arrival_time,patience,value
sam,seller,0,100,1
ann,buyer,1,10,4
bob,buyer,2,10,10
"""


def _log(columns, cells, rows, seed, digits):
    draw = random.Random(seed)
    lines = ["id,side,arrival_time,patience," + columns]
    time = 0
    for number in range(rows):
        time += draw.expovariate(2)
        side = draw.choice(["buyer", "seller"])
        patience = round(draw.expovariate(1 / 30), digits)
        row = [f"a{number}", side, round(time, digits), patience, *cells(draw, side)]
        lines.append(",".join(map(str, row)))
    return "\n".join(lines) + "\n"


def city(rows=600, seed=1, digits=3):
    """For the surplus utility. Times have `digits` decimals; with 0, many are equal."""
    def cells(draw, side):
        fare = round(draw.lognormvariate(2.3, 0.5), 2) if side == "buyer" else 0
        return [round(draw.gauss(45, 0.01), 5), round(draw.gauss(10, 0.01), 5), fare]

    return _log("lat,lon,value", cells, rows, seed, digits)


def vectors(rows=600, seed=1, digits=3):
    """For the dot utility."""
    def cells(draw, _):
        return [round(draw.gauss(0, 2), 3) for _ in range(4)]

    return _log("f0,f1,f2,f3", cells, rows, seed, digits)
