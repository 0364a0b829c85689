"""`export --rows events` replays to the server's own matches, whatever its callers did."""

import random

import grpc
from export_test import BUYER, SELLER, ExportCase
from program import read_csv, run, run_json
from rpc import pb

POLICIES = [{"greedy": {}}, {"utilityThreshold": {"buyer": 4, "seller": 2}},
            {"populationThreshold": {"buyer": 2}}, {"batch": {"window": "3s", "floor": 1}},
            {"batchRandom": {"window": "2.5s", "seed": 7}},
            {"lastCall": {"threshold": 6, "lastThreshold": 1, "leadTime": "1s"}}]
UTILITIES = [{"surplus": {"distanceCost": 1}}, {"dot": {}}, {"scores": {}}]
IDS = [f"a{n}" for n in range(40)] + ["=odd, id"]


class RecordTest(ExportCase):
    def create(self, config):
        path = self.write("market.json", {"name": "m", **config})
        run("apply", path, *self.at)
        return path

    def standing_matches(self):
        matches = {}
        for response in self.stub.WatchEvents(pb.WatchEventsRequest(market="m", stop_at_end=True)):
            for event in response.events:
                if event.HasField("matched"):
                    matches[event.sequence] = event.matched
                matches.pop(event.declined.match_id, None)
        return matches

    def traits(self, draw, utility, dispatch):
        some = {"value": draw.randrange(10), "ttl": {"seconds": draw.randrange(12)},
                "agent_class": draw.choice(["", "", "x"]),
                "accepts": draw.choice([[], [], [], ["x"]]),
                "excludes": draw.sample(IDS, draw.randrange(2))}
        needed = {"surplus": {"location": {"latitude": draw.random() / 50, "longitude": 1}},
                  "dot": {"features": [draw.uniform(0, 3), draw.uniform(-1, 3)]},
                  "scores": {"scores": [{"agent_id": name, "utility": draw.randrange(1, 9)}
                                        for name in draw.sample(IDS, 25)]}}[next(iter(utility))]
        if dispatch:
            needed |= {"location": {"latitude": draw.random() / 50, "longitude": 1}}
            some |= {"max_distance": 1.5, "tags": draw.sample(["a|b", "c"], draw.randrange(3)),
                     "required_tags": draw.choice([[], [], ["c"]]),
                     "attributes": {"Seats": draw.randrange(3), "seats": 1},
                     "ranges": draw.choice([{}, {}, {"Seats": pb.Range(min=1)},
                                            {"seats": pb.Range()}])}
        return {key: some[key] for key in draw.sample(sorted(some), 3)} | needed

    def call_at_random(self, draw, utility, timed, dispatch):
        """Times are whole seconds, so that much happens at one instant."""
        time = 1_700_000_000 * draw.randrange(2)
        for _ in range(400):
            time += draw.choice([0, 0, 1])
            traits = self.traits(draw, utility, dispatch)
            name = draw.choice(IDS)
            method = draw.choices(
                ["Arrive", "UpdateAgent", "Withdraw", "DeclineMatch", "AdvanceTime",
                 "UpdateMarket", "AcceptMatch", "MatchAgents"],
                [60, 25, 6, 5, 5 * timed, 2, 15 * dispatch, 10 * dispatch])[0]
            fields = {"market": "m"}
            if method == "Arrive":
                fields["agent"] = {"id": name, "side": draw.choice([BUYER, SELLER]), **traits}
            elif method == "UpdateAgent":
                if "scores" in traits and draw.random() < 0.3:
                    traits["scores"] = []
                fields |= {"agent": {"id": name, **traits},
                           "update_mask": {"paths": draw.sample(sorted(traits), 2)}}
            elif method == "Withdraw":
                fields["agent_id"] = name
            elif method == "DeclineMatch":
                fields |= {"match_id": draw.choice(list(self.standing_matches())[-3:] or [1]),
                           "return_buyer": draw.random() < 0.7,
                           "return_seller": draw.random() < 0.7,
                           "retry_after": {"seconds": 2} if dispatch else None}
            elif method == "AcceptMatch":
                fields |= {"match_id": draw.choice(list(self.standing_matches())[-3:] or [1]),
                           "side": SELLER}
            elif method == "MatchAgents":
                waiting = self.stub.ListAgents(pb.ListAgentsRequest(market="m")).visits
                for key, side in (("buyer_id", BUYER), ("seller_id", SELLER)):
                    fields[key] = draw.choice(
                        [visit.agent.id for visit in waiting if visit.agent.side == side] or ["-"])
                fields["utility"] = draw.choice([None, 2.5])
            elif method == "UpdateMarket":
                fields = {"config": self.stub.GetMarket(pb.GetMarketRequest(market="m")).config}
                fields["config"].paused = draw.random() < 0.3
                fields["rematch"] = dispatch
            if timed:
                fields["event_time"] = {"seconds": time}
            try:
                getattr(self.stub, method)(getattr(pb, method + "Request")(**fields))
            except grpc.RpcError as error:
                self.assertIn(error.code().name, ["NOT_FOUND", "ALREADY_EXISTS"]
                              + dispatch * ["FAILED_PRECONDITION", "INVALID_ARGUMENT"])

    def test_random_calls_replay_exactly(self):
        self.assert_replays(range(20), 400, dispatch=False)

    def test_offers_filters_and_dispatchers_replay_exactly(self):
        self.assert_replays([0, 1, 3, 5, 7, 8, 10, 12, 13, 15, 19], 150, dispatch=True)

    def assert_replays(self, seeds, least_matches, dispatch):
        count = 0
        terms = {"maxWait": 4, "offer": {"timeout": 3, "retryAfter": 3}} if dispatch else {}
        for seed in seeds:
            draw = random.Random(seed)
            utility, timed = UTILITIES[seed // 6 % 3], seed < 18
            config = self.create({
                "utility": utility, "policy": POLICIES[seed % 6], **terms,
                "clock": "event_time" if timed else "server",
                **({"defaultTtl": 20} if seed % 2 else {})})
            self.call_at_random(draw, utility, timed, dispatch)
            pairs = ["--pairs", self.pairs] if "scores" in utility else []
            self.export("--rows", "events", *pairs)
            served = sorted((match.buyer_id, match.seller_id, match.utility)
                            for match in self.standing_matches().values())
            count += len(served)
            matches = self.folder / "matches.csv"
            for where in ([], self.at):
                with self.subTest(seed=seed, where=where):
                    run("replay", self.out, "--rows", "events", *pairs, "--config", config,
                        "--matches", matches, *where)
                    self.assertEqual(served, sorted(
                        (row["buyer_id"].lstrip("'"), row["seller_id"].lstrip("'"),
                         float(row["utility"]))
                        for row in read_csv(matches)))
            # Any other policy can play it too.
            run("replay", self.out, "--rows", "events", *pairs, "--config", config, "--hindsight",
                "--policy", "greedy", "utility:7", "batch:5")
            self.stub.DeleteMarket(pb.DeleteMarketRequest(market="m"))
        self.assertGreater(count, least_matches)

    def test_a_heartbeat_is_neither_patience_nor_a_deadline(self):
        """Sellers renew a ttl of 3 s each second for 40 s; a poor buyer takes most early."""
        config = self.create({"utility": {"surplus": {}}, "policy": {"greedy": {}},
                              "clock": "event_time"})

        def call(method, time, **agent):
            getattr(self.stub, method)(getattr(pb, method + "Request")(
                market="m", event_time={"seconds": time}, agent=agent))

        for round_number in range(24):
            start, served = 100 * round_number, round_number % 2
            call("Arrive", start, id="s", side=SELLER, ttl={"seconds": 3})
            for second in range(1, 5 if served else 38):
                call("UpdateAgent", start + second, id="s", ttl={"seconds": 3})
            if served:
                call("Arrive", start + 5, id="poor", side=BUYER, value=1, ttl={"seconds": 0})
                call("Arrive", start + 20, id="rich", side=BUYER, value=9, ttl={"seconds": 0})
        for shape in ("agents", "events"):
            self.export("--rows", shape)
            _, patient = run_json("replay", self.out, "--rows", shape, "--config", config,
                                  "--policy", "utility:5")["results"]
            self.assertEqual(patient["total_utility"], 12 * 9, shape)
