"""Why an agent waits, and for how much longer."""

import bisect
import datetime
import random
from collections import Counter

from dispatch_test import BUYER, RIDES, SELLER, ServedMarketTest
from program import read_csv, real_data, run, run_json
from rpc import pb


class ExplainTest(ServedMarketTest):
    def test_the_command_names_the_best_mate_and_who_is_ruled_out(self):
        self.start(RIDES | {"policy": {"utilityThreshold": {"buyer": 5, "seller": 5}}})
        self.arrive(0, "ann", BUYER, 10, required_tags=["van"], excludes=["rude"])
        call = ["explain", "default", "ann", *self.at]
        self.assertEqual(run_json(*call)["reason"], "WAIT_REASON_NOBODY_WAITS")
        self.arrive(1, "car", SELLER)
        self.arrive(2, "rude", SELLER, tags=["van"])
        self.assertEqual(run_json(*call)["reason"], "WAIT_REASON_NONE_COMPATIBLE")
        self.arrive(30, "van", SELLER, 7, tags=["van"])
        why = run_json(*call)
        self.assertEqual(
            (why["reason"], why["best"]["agent_id"], why["best"]["utility"], why["shortfall"]),
            ("WAIT_REASON_BELOW_THRESHOLD", "van", 3, 2))
        self.assertEqual(+Counter(why["ruled_out"]), {"tags": 1, "exclusion": 1})
        self.assertEqual((why["waited"], why["estimated_wait"]), (30, None))
        self.assertIn("1 by tags, 1 by exclusion", " ".join(run(*call).stdout.split()))
        self.assert_refused(["explain", "default", "nobody", *self.at], "nobody")

    def test_reasons_under_the_adaptive_policy_agree_with_brute_force(self):
        config = RIDES | {"policy": {"adaptive": {}}, "minUtility": 1}
        self.start(config)
        chance, seen = random.Random(5), Counter()
        for second in range(1500):
            side, name = chance.choice([BUYER, SELLER]), str(second)
            value = chance.lognormvariate(1.5, 1) if side == BUYER else chance.uniform(0, 4)
            self.arrive(second, name, side, value, ttl={"seconds": chance.randint(1, 120)},
                        required_tags=["rare"] if second % 23 == 0 else [])
            if second == 1490:
                run("apply", self.write("paused.json", config | {"paused": True}), *self.at)
            if second > 10 and second % 7:
                continue
            agents = [visit.agent for visit in self.call("ListAgents", page_size=1000).visits]
            for agent in agents[-4:]:
                seen[self.check_against(agents, agent, paused=second >= 1490)] += 1
        self.assertLessEqual({"NOBODY_WAITS", "NONE_COMPATIBLE", "BELOW_MIN_UTILITY",
                              "BELOW_THRESHOLD", "PAUSED"}, set(seen), seen)

    def check_against(self, agents, agent, paused):
        why = self.call("ExplainAgent", agent_id=agent.id)
        reason = pb.WaitReason.Name(why.reason).removeprefix("WAIT_REASON_")
        others = [other for other in agents if other.side != agent.side]
        utilities = {other.id: (agent.value - other.value) * (1 if agent.side == BUYER else -1)
                     for other in others
                     if not (agent.required_tags or other.required_tags)}
        self.assertEqual(why.ruled_out.by_tags, len(others) - len(utilities))
        if paused:
            self.assertEqual(reason, "PAUSED")
        elif not utilities:
            self.assertEqual(reason, "NONE_COMPATIBLE" if others else "NOBODY_WAITS")
        elif max(utilities.values()) <= 1:
            self.assertEqual(reason, "BELOW_MIN_UTILITY")
        else:
            self.assertIn(reason, ["BELOW_THRESHOLD", "AWAITS_REMATCH"])
            self.assertAlmostEqual(why.best.utility, utilities[why.best.agent_id])
            self.assertGreater(why.best.utility, 1)
        return reason

    def test_about_half_of_the_taxi_logs_agents_wait_longer_than_their_estimate(self):
        rows = read_csv(real_data("taxi.csv"))
        self.start(RIDES | {"utility": {"surplus": {"distanceCost": 4}},
                            "policy": {"utilityThreshold": {"buyer": 5, "seller": 5}}})
        estimates = {}
        for row in rows:
            time = datetime.datetime.fromisoformat(row["arrival_time"] + "+00:00").timestamp()
            answer = self.arrive(
                int(time), row["id"], BUYER if row["side"] == "buyer" else SELLER,
                float(row["value"] or 0), ttl={"seconds": round(float(row["patience"])) + 1},
                location={"latitude": float(row["lat"]), "longitude": float(row["lon"])})
            if not answer.HasField("match"):
                why = self.call("ExplainAgent", agent_id=row["id"])
                if why.HasField("estimated_wait"):
                    estimates[row["id"]] = time, why.estimated_wait.ToNanoseconds() / 1e9
        ends = {}
        for event in self.events():
            if event.HasField("matched"):
                for name in (event.matched.buyer_id, event.matched.seller_id):
                    ends[name] = event.event_time.seconds, True
            elif event.HasField("expired"):
                ends[event.expired.agent_id] = event.event_time.seconds, False
        # By Kaplan-Meier, in units of each agent's own estimate, since some leave before it.
        spans = sorted(((ends[name][0] - start) / max(wait, 0.5), ends[name][1])
                       for name, (start, wait) in estimates.items() if name in ends)
        longer = 1
        for place, (_, matched) in enumerate(spans[:bisect.bisect(spans, (1, True))]):
            longer *= 1 - matched / (len(spans) - place)
        print(f"{longer:.1%} of {len(spans)} waited longer")
        self.assertGreater(len(spans), 1000)
        self.assertAlmostEqual(longer, 0.5, delta=0.1)
