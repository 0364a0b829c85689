"""Markets as they truly are, and as a platform that matches at once would have logged them."""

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
