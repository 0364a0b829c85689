"""Markets as they truly are, and as a platform would have logged them."""

import math
import random

from exports import as_csv

KM_PER_DEGREE = 111.195


def city(seed, rates=(0.7, 0.7), patience=(40, 50), seconds=2400, classes=("",), fare=0):
    draw = random.Random(seed)
    agents, time = [], 0
    while (time := time + draw.expovariate(sum(rates))) < seconds:
        sells = draw.random() * sum(rates) > rates[0]
        agents.append({
            "id": f"a{len(agents)}", "side": "seller" if sells else "buyer",
            "arrival_time": round(time, 3), "class": draw.choice(classes),
            "patience": round(draw.expovariate(1 / patience[sells]), 3) + 0.001,
            "lat": round(draw.gauss(0, 0.012), 5), "lon": round(draw.gauss(30, 0.012), 5),
            "value": 0 if sells else round(fare + draw.lognormvariate(2.4, 0.5), 2)})
    return agents


def surplus(buyer, seller):
    distance = math.hypot(buyer["lat"] - seller["lat"], buyer["lon"] - seller["lon"])
    return buyer["value"] - 4 * KM_PER_DEGREE * distance


def logged(agents, utility=surplus, timeout=lambda agent: math.inf, threshold=0):
    """The log of a platform that matches each arrival to its best mate."""
    rows, waiting = [], []
    for agent in agents:
        row = {key: cell for key, cell in agent.items() if key != "patience"}
        now = row["arrival_time"]
        row["departure_time"] = round(now + min(agent["patience"], timeout(agent)), 3)
        row["outcome"] = "abandoned" if agent["patience"] < timeout(agent) else "expired"
        rows.append(row)
        waiting = [other for other in waiting if other["departure_time"] > now]
        worth, place = max(((utility(*sorted([row, other], key=lambda each: each["side"])), place)
                            for place, other in enumerate(waiting) if other["side"] != row["side"]),
                           default=(0, 0))
        if worth > threshold:
            for party in (row, waiting.pop(place)):
                party.update(departure_time=now, outcome="matched")
        else:
            waiting.append(row)
    return rows


def batched(agents, window):
    """The log of a platform that takes the best pairs first, once in each window."""
    rows = logged(agents, lambda buyer, seller: 0)
    for tick in range(1, int(rows[-1]["arrival_time"] / window) + 2):
        now = round(tick * window, 3)
        pool = [row for row in rows if row["arrival_time"] <= now < row["departure_time"]]
        pairs = [(b, s) for b in pool if b["side"] == "buyer"
                 for s in pool if s["side"] == "seller" and surplus(b, s) > 0]
        for pair in sorted(pairs, key=lambda pair: -surplus(*pair)):
            if all(party["outcome"] != "matched" for party in pair):
                for party in pair:
                    party.update(departure_time=now, outcome="matched")
    return rows


def cut(rows, step):
    return [{key: cell // step * step if key.endswith("_time") else cell
             for key, cell in row.items()} for row in rows]


# Each case gives the truth and the log: the text of the agents, and of the pairs if there are any.

def coarse_arrivals(seed):
    agents = city(seed, patience=(30, 40))
    return [as_csv(agents)], [as_csv(cut(agents, [15, 60, 120][seed % 3]))]


def coarse_outcomes(seed):
    agents = city(seed, patience=(50, 70))
    return [as_csv(agents)], [as_csv(cut(logged(agents), [30, 60][seed % 2]))]


def served_at_once(seed):
    agents = [agent for agent in city(seed, (0.4, 1), ([4, 10, 30][seed % 3], 150), fare=8)
              if agent["side"] == "seller" or agent["arrival_time"] > 60]
    return [as_csv(agents)], [as_csv(logged(agents))]


def timeouts(seed):
    def timeout(agent):
        return {"a": 20, "b": 60}[agent["class"]] * (1.5 if agent["side"] == "seller" else 1)

    agents = city(seed, patience=(400, 900), classes="ab")
    truth = [agent | {"patience": min(agent["patience"], timeout(agent))} for agent in agents]
    return [as_csv(truth)], [as_csv(logged(agents, timeout=timeout))]


def unmet_pairs(seed):
    """With an odd seed, a part of each score belongs to the buyer. That halves the gain, and with
    it the error allowed, so the log is longer: from 2,400 rows, even an estimate that knows each
    buyer's part is 5 points out on three seeds of ten."""
    agents = city(seed, (0.5, 0.5), (50, 50), seconds=9600 if seed % 2 else 2400)
    sellers = [agent for agent in agents if agent["side"] == "seller"]
    draw = random.Random(seed)
    scores = {(b["id"], s["id"]): round(draw.expovariate(1) + seed % 2 * b["value"] / 10, 3) + 0.001
              for b in agents if b["side"] == "buyer" for s in sellers
              if -b["patience"] <= b["arrival_time"] - s["arrival_time"] <= s["patience"]}
    seen = {}

    def score(buyer, seller):
        pair = buyer["id"], seller["id"]
        return seen.setdefault(pair, scores.get(pair, 0))

    def pairs(table):
        return as_csv([{"buyer_id": b, "seller_id": s, "utility": u}
                       for (b, s), u in table.items()])

    rows = logged(agents, score)
    return [as_csv(agents), pairs(scores)], [as_csv(rows), pairs(seen)]


# Markets and biases to compose at random. A bias takes a log's rows and a random generator.

def random_market(draw, rows):
    """It may have a quiet spell of patient agents, or riders whose patience follows their fare."""
    rate = draw.uniform(0.3, 1)
    rates = (rate, rate * draw.uniform(0.85, 1.25))
    patience = (draw.uniform(25, 120), draw.uniform(40, 180))
    seconds = rows / sum(rates)
    agents = city(draw.random(), rates, patience, seconds)
    shape, factor = draw.choice(["plain", "plain", "night", "fare"]), draw.uniform(3, 10)
    for agent in agents:
        if shape == "night":
            night = min(agent["arrival_time"], seconds / 3)
            agent["patience"] *= factor if agent["arrival_time"] < seconds / 3 else 1
            agent["arrival_time"] = round(agent["arrival_time"] + (factor - 1) * night, 3)
        elif shape == "fare" and agent["value"]:
            agent["patience"] *= 11 / agent["value"]
    return agents


def simple_platform(agents, draw):
    kind = draw.choice(["greedy", "greedy", "threshold", "batch"])
    if kind == "batch":
        return batched(agents, draw.choice([2, 5, 10, 20]))
    return logged(agents, threshold=draw.uniform(2, 6) if kind == "threshold" else 0)


def odd_platform(agents, draw):
    middle = agents[len(agents) // 2]["arrival_time"]
    return logged(agents, draw.choice([
        lambda b, s: 1e9 - b["arrival_time"] - s["arrival_time"],
        lambda b, s: 1 + b["arrival_time"] + s["arrival_time"],
        lambda b, s: draw.random(),
        lambda b, s: 1000 + surplus(b, s) - b["value"],
        lambda b, s: 6 + surplus(b, s) - b["value"],
        lambda b, s: surplus(b, s) - 7 * (b["arrival_time"] > middle)]))


def delayed(rows, outcome, lag):
    """`lag` is drawn once for all who leave together."""
    lags = {row["departure_time"]: lag() for row in rows if row.get("outcome") == outcome}
    return [row | {"departure_time": round(row["departure_time"] + lags[row["departure_time"]], 3)}
            if row.get("outcome") == outcome else row for row in rows]


def late_matches(rows, draw):
    lag, spread = draw.uniform(3, 30), draw.choice([0, 0.5, 1])
    return delayed(rows, "matched", lambda: lag * (1 + spread * draw.uniform(-1, 1)))


def late_cancellations(rows, draw):
    lag = draw.uniform(10, 90)
    return delayed(rows, "abandoned", lambda: lag * draw.uniform(0.5, 1.5))


def missing_losses(rows, draw):
    sides, share = draw.choice(["buyer", "seller", "buyer seller"]), draw.choice([0.5, 0.8, 1])
    return [row for row in rows if row.get("outcome") != "abandoned" or row["side"] not in sides
            or draw.random() > share]


def missing_short_waits(rows, draw):
    least = draw.uniform(5, 30)
    return [row for row in rows if row.get("outcome") != "abandoned"
            or row["departure_time"] > row["arrival_time"] + least]


def sampled(rows, draw):
    share, sides = draw.uniform(0.3, 0.9), draw.choice(["buyer", "seller", "buyer seller"])
    return [row for row in rows if row["side"] not in sides or draw.random() < share]


def partly_rounded(rows, draw):
    step, share = draw.choice([10, 30, 60]), draw.choice([0.5, 0.9, 0.97, 1])
    return [cut([row], step)[0] if draw.random() < share else row for row in rows]


def rounded_arrivals(rows, draw):
    step = draw.choice([15, 60])
    return [row | {"arrival_time": row["arrival_time"] // step * step} for row in rows]


def skewed_clock(rows, draw):
    skew = draw.uniform(-60, 60)
    return [{key: round(cell + skew, 3) if key.endswith("_time") and row["side"] == "seller"
             else cell for key, cell in row.items()} for row in rows]


BIASES = [late_matches, late_cancellations, missing_losses, missing_short_waits, sampled,
          partly_rounded, rounded_arrivals, skewed_clock]


def random_log(seed, biased, rows=3000):
    """Returns the true agents, their log, and the names of what was done to it. A bias may hold for
    only the later half of the log."""
    draw = random.Random(f"{seed} {biased}")
    agents = random_market(draw, rows)
    platform = odd_platform if biased and draw.random() < 0.25 else simple_platform
    log = platform(agents, draw)
    biases = draw.sample(BIASES, draw.choice([1, 1, 2])) if biased else []
    for bias in biases:
        start = draw.choice([0, 0, len(log) // 2])
        log = log[:start] + bias(log[start:], draw)
    return agents, log, [each.__name__ for each in (platform, *biases)]
