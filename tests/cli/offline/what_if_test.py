"""--scale, --fleet and flat places, against closed forms and logs made at the other size."""

import heapq
import itertools
import math
import random
import statistics
from collections import Counter

from program import ProgramTest, read_csv, run, run_json

GREEDY = ["--policy", "greedy"]


def poisson(rng, rate, end, start=0):
    time = start
    while (time := time + rng.expovariate(rate)) < end:
        yield time


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *rows])


class WhatIfTest(ProgramTest):
    def result(self, log, *flags, utility="surplus:0"):
        answer = run_json("replay", log, "--utility", utility, *GREEDY, *flags)
        return answer["results"][0]

    def matches(self, log, *flags, utility="surplus:0"):
        path = self.folder / "matches.csv"
        run("replay", log, "--utility", utility, *GREEDY, "--matches", path, *flags)
        return read_csv(path)

    def refused(self, log, flags, *words, utility="surplus:0"):
        self.assert_refused(["replay", log, "--utility", utility, *GREEDY, *flags], *words)


class ScaleTest(WhatIfTest):
    def city(self, rates, seed):
        rng = random.Random(seed)
        rows = [(f"{side}{n}", side, time, rng.expovariate(1 / 60), 10 * (side == "buyer"),
                 rng.uniform(0, 5), rng.uniform(0, 5))
                for side, rate in zip(["buyer", "seller"], rates)
                for n, time in enumerate(poisson(rng, rate, 20000))]
        return self.write(f"{seed}.csv", table("id,side,arrival_time,patience,value,x,y", rows))

    def served_at_once(self, times, scale, values=None):
        """The matches of buyers who all find a seller waiting, so that they show each arrival."""
        rows = [(f"s{n}", "seller", -1, 0) for n in range(round(scale * len(times)))]
        rows += [(f"b{n}", "buyer", time, values[n] if values else 1)
                 for n, time in enumerate(times)]
        log = self.write("log.csv", table("id,side,arrival_time,value", rows))
        return self.matches(log, "--scale", f"{scale},1")

    def test_a_scaled_log_plays_as_one_made_at_that_rate(self):
        def figures(log, *flags):
            result = self.result(log, "--xy-unit", "km", *flags, utility="surplus:1")
            return (result["buyers"]["abandoned"] / result["buyers"]["arrived"],
                    10 - result["total_utility"] / result["matches"])

        for rate, scale in [(0.1, (8, 8)), (0.8, (0.25, 0.25)), (0.3, (1, 1.3)), (0.3, (2, 0.5))]:
            with self.subTest(scale=scale):
                base = self.city((rate, rate), 1)
                counts = Counter(row["side"] for row in read_csv(base))
                rates = [counts[side] * factor / 20000
                         for side, factor in zip(["buyer", "seller"], scale)]
                lost, distance = figures(base, "--scale", "%g,%g" % scale)
                true_lost, true_distance = figures(self.city(rates, 2))
                self.assertAlmostEqual(lost, true_lost, delta=0.025)
                self.assertAlmostEqual(distance / true_distance, 1, delta=0.08)

    def test_new_arrivals_are_poisson_and_follow_the_day(self):
        rng = random.Random(3)
        times = [*poisson(rng, 0.1, 10000), *poisson(rng, 0.5, 22000, 20000)]
        matches = self.served_at_once(times, 20)
        self.assertEqual(len({match["buyer_id"] for match in matches}), 20 * len(times))
        new = [float(match["match_time"]) for match in matches if "added" in match["buyer_id"]]
        counts = Counter(time // 20 for time in new)
        morning = [counts[n] for n in range(10, 490)]
        self.assertAlmostEqual(statistics.mean(morning) / (19 * 0.1 * 20), 1, delta=0.1)
        # Copies that came with their models would give 19.
        self.assertLess(statistics.variance(morning) / statistics.mean(morning), 1.6)
        self.assertLess(sum(10100 < time < 19900 for time in new), 0.005 * len(new))

    def test_new_agents_follow_a_wandering_price_and_keep_to_whole_minutes(self):
        rng = random.Random(4)
        times = [60 * (time // 60) for time in poisson(rng, 0.05, 60000)]
        values = list(itertools.accumulate((rng.gauss(0, 1) for _ in times), initial=1000))
        level = dict(zip(times, values))
        new = [match for match in self.served_at_once(times, 2, values)
               if "added" in match["buyer_id"]]
        self.assertEqual({float(match["match_time"]) % 60 for match in new}, {0})
        errors = [abs(float(match["utility"]) - level[float(match["match_time"])])
                  for match in new if float(match["match_time"]) in level]
        self.assertLess(statistics.mean(errors), 2.5)

    def test_the_seed_decides_and_a_scale_of_one_changes_nothing(self):
        log = self.city((0.02, 0.02), 5)
        self.assertEqual(self.matches(log, "--scale", "1"), self.matches(log))
        for scale in ["0.5", "1.5"]:
            first, again, other = (self.matches(log, "--scale", scale, "--seed", seed)
                                   for seed in [1, 1, 2])
            self.assertEqual(first, again)
            self.assertNotEqual(first, other)

    def test_updates_and_ready_times_move_with_a_new_agent(self):
        rows = [(f"s{n}", "seller", 0, "arrived", 0, "") for n in range(300)]
        for n, time in enumerate(poisson(random.Random(6), 0.01, 6000, 1)):
            rows += [(f"added-buyer-{n}", "buyer", time, "arrived", -1, time + 3),
                     (f"added-buyer-{n}", "buyer", time + 5, "updated", 7, time + 9),
                     (f"added-buyer-{n}", "buyer", time + 10, "abandoned", "", "")]
        log = self.write("log.csv", table("id,side,time,event,value,ready_time", rows))
        matches = self.matches(log, "--rows", "events", "--scale", "3,1", "--lookahead", "1m")
        self.assertEqual(len({match["buyer_id"] for match in matches}), len(rows) - 300)
        for match in matches:
            self.assertEqual(match["utility"], "7")
            self.assertAlmostEqual(float(match["start_time"]) - float(match["match_time"]), 4)

    def test_scores_are_thinned_with_their_agents_and_never_invented(self):
        log = self.write("log.csv", table("id,side,arrival_time", [
            (side[0] + str(n), side, n) for n in range(400) for side in ["buyer", "seller"]]))
        pairs = ["--pairs", self.write("pairs.csv", table("buyer_id,seller_id,utility", [
            (f"b{n}", f"s{n}", n + 1) for n in range(400)]))]
        matches = self.matches(log, *pairs, "--scale", "0.5,1", utility="scores")
        self.assertEqual(len(matches), 200)
        for match in matches:
            n = int(match["utility"]) - 1
            self.assertEqual((match["buyer_id"], match["seller_id"]), (f"b{n}", f"s{n}"))
        self.refused(log, [*pairs, "--scale", "1,2"], "cannot add sellers", utility="scores")

    def test_refusals(self):
        log = self.city((0.01, 0.01), 7)
        for scale, words in [("0", "above 0"), ("1,x", '"x"'), ("1,2,3", "two"), ("1e9", "GB"),
                             ("1e-9", "none of"), ("nan", "above 0")]:
            self.refused(log, ["--scale", scale], "--scale", words)


class FleetTest(WhatIfTest):
    def test_a_fleet_loses_the_share_that_erlang_gives(self):
        rng = random.Random(1)
        log = self.write("calls.csv", table("arrival_time,patience,duration", [
            (time, 0, rng.uniform(0, 160)) for time in poisson(rng, 0.1, 200000)]))
        for size in [4, 10]:
            terms = [8 ** n / math.factorial(n) for n in range(size + 1)]
            buyers = self.result(log, "--fleet", size, "--value", 1)["buyers"]
            self.assertAlmostEqual(buyers["abandoned"] / buyers["arrived"],
                                   terms[-1] / sum(terms), delta=0.015)

    def test_trips_are_served_as_by_a_queue_with_so_many_servers(self):
        rng = random.Random(2)
        trips = [(time, time + rng.expovariate(1 / 300)) for time in poisson(rng, 0.02, 20000)]
        log = self.write("trips.csv", table("arrival_time,end_time", trips))
        free, expected = [0] * 7, []
        for start, end in trips:
            expected.append(max(start, free[0]))
            heapq.heapreplace(free, expected[-1] + end - start)
        # The oldest buyer goes first, and sellers stay whatever --patience says.
        matches = self.matches(log, "--rows", "trips", "--fleet", 7, "--patience", "never,1s",
                               utility="formula:1")
        self.assertEqual(len({match["seller_id"] for match in matches}), 7)
        self.assertEqual(len(matches), len(trips))
        for match, time in zip(matches, expected):
            self.assertAlmostEqual(float(match["match_time"]), time, places=2)

    def test_a_seller_goes_on_from_where_its_job_ends(self):
        rows = [(100 * n, 10, 3 * n, 0, 3 * n + 3, 4) for n in range(6)]
        log = self.write("log.csv", table("arrival_time,duration,x,y,end_x,end_y", rows))
        flags = ["--fleet", 1, "--xy-unit", "km", "--value", 100]
        for match in self.matches(log, *flags, utility="surplus:1")[1:]:
            self.assertAlmostEqual(float(match["utility"]), 96, places=3)
        log = self.write("log.csv", table("arrival_time,x,y", [
            (row[0], *row[2:4]) for row in rows]))
        for match in self.matches(log, *flags, "--duration", "10s", utility="surplus:1")[1:]:
            self.assertAlmostEqual(float(match["utility"]), 97, places=3)

    def test_each_city_gets_its_share_of_the_fleet(self):
        rows = [(n, "far" if n % 4 else "near", 500 * (n % 4 > 0), n % 3) for n in range(200)]
        log = self.write("log.csv", table("arrival_time,city,x,y", rows))
        matches = self.matches(log, "--fleet", 20, "--duration", "1d", "--patience", "1s",
                               "--columns", "class=city,accepts=city", "--xy-unit", "km",
                               "--value", 10, utility="surplus:1")
        self.assertEqual(Counter(rows[int(match["buyer_id"]) - 2][1] for match in matches),
                         {"near": 5, "far": 15})

    def test_a_request_that_was_not_served_takes_the_duration_of_others(self):
        log = self.write("log.csv", "arrival_time,matched_time,abandoned_time,end_time\n"
                                    "0,20,,120\n1,,500,\n2,30,,130\n")
        matches = self.matches(log, "--fleet", 1, "--patience", "never", "--columns",
                               "matched_time=#2,abandoned_time=#3", utility="formula:1")
        self.assertEqual([round(float(match["match_time"])) for match in matches], [0, 100, 200])

    def test_a_default_ttl_does_not_end_the_shift_and_scale_is_for_the_buyers(self):
        log = self.write("log.csv", table("arrival_time,duration", [
            (99 * n, 0) for n in range(50)]))
        config = self.write("config.json", {"utility": {"formula": "1"}, "defaultTtl": "5s",
                                            "policy": {"greedy": {}}})
        answer = run_json("replay", "--buyers", log, "--config", config, "--fleet", 2, "--scale", 3)
        self.assertEqual(answer["results"][0]["matches"], 150)

    def test_refusals(self):
        log = self.write("log.csv", "id,arrival_time,value\na,0,1\n")
        self.refused(log, [], "--fleet")
        self.refused(log, ["--fleet", 2], "how long", "--duration")
        fleet = ["--duration", "1m", "--fleet"]
        for size in [0, 1.5, 1e9]:
            self.refused(log, [*fleet, size], "--fleet", "whole number")
        self.refused(log, [*fleet, 2, "--scale", "1,2"], "buyers alone")
        self.refused(log, [*fleet, 2], "rating", utility="formula:seller.rating")


class FlatPlacesTest(WhatIfTest):
    def test_distances_are_those_of_the_plane(self):
        rng = random.Random(1)
        for unit, km, origin, width in [("m", 1e-3, (583000, 4507000), 3e4), ("km", 1, (0, 0), 100),
                                        ("mi", 1.609344, (-20, -20), 40), ("100m", 0.1, (0, 0), 50),
                                        ("ft", 0.0003048, (988000, 213000), 1e5)]:
            with self.subTest(unit):
                places = [origin, *([start + rng.uniform(0, width) for start in origin]
                                    for _ in range(39))]
                log = self.write("log.csv", table("id,side,arrival_time,value,x,y", [
                    (n, ["seller", "buyer"][n % 2], n, 1000 * (n % 2), *place)
                    for n, place in enumerate(places)]))
                matches = self.matches(log, "--xy-unit", unit, utility="surplus:1")
                self.assertEqual(len(matches), 20)
                for match in matches:
                    ends = (places[int(match[key])] for key in ["buyer_id", "seller_id"])
                    self.assertAlmostEqual(
                        (1000 - float(match["utility"])) / (km * math.dist(*ends)), 1, delta=5e-5)

    def test_an_unknown_place_is_left_out_and_a_unit_is_asked_for(self):
        log = self.write("log.csv", "id,side,arrival_time,value,x,y\ns,seller,0,0,583000,4507000\n"
                                    "lost,buyer,1,9999,0,0\nb,buyer,2,9,583300,4507400\n")
        match, = self.matches(log, "--xy-unit", "m", utility="surplus:1")
        self.assertAlmostEqual(float(match["utility"]), 8.5, places=5)
        for flags, words in [([], "--xy-unit"), (["--columns", "x=x,y=y"], "--xy-unit"),
                             (["--xy-unit", "rods"], "rods"), (["--xy-unit", "10km"], "line 2"),
                             (["--xy-unit", "m", "--columns", "lat=y"], "degrees")]:
            self.refused(log, flags, words, utility="surplus:1")


class ExportsTest(WhatIfTest):
    TRIPS = ["--rows", "trips", "--value", 5]

    def test_a_rider_never_gets_the_car_of_their_own_trip(self):
        log = self.write("log.csv", "arrival_time,end_time\n0,60\n")
        self.assertEqual(self.matches(log, *self.TRIPS), [])

    def test_one_column_is_both_the_class_and_what_is_accepted(self):
        log = self.write("log.csv", "arrival_time,end_time,city\n0,1,A\n2,3,B\n4,5,A\n")
        matches = self.matches(log, *self.TRIPS, "--columns", "class=city,accepts=city")
        self.assertEqual([(match["buyer_id"], match["seller_id"]) for match in matches],
                         [("b4", "s2"), ("b2", "s4")])

    def test_a_day_number_and_a_time_of_day(self):
        log = self.write("log.csv", "day,start,end\n1,23:50,00:10\n21,09:00,09:30\n")
        matches = self.matches(log, *self.TRIPS, "--patience", "1s,never",
                               "--columns", "arrival_time=day+start,end_time=day+end")
        self.assertEqual([float(match["match_time"]) for match in matches], [21 * 86400 + 9 * 3600])

    def test_a_row_of_totals_is_left_out_alone(self):
        text = "id,arrival_time,end_time,lat,lon,end_lat,end_lon\na,0,1,1,1,2,2\nb,2,3,2,2,3,3\n"
        log = self.write("log.csv", text + "Total,,,300,3,500,5\n")
        self.assertEqual(self.result(log, *self.TRIPS, utility="surplus:1")["total_utility"], 5)
        self.refused(self.write("log.csv", text + "c,,,3,3,5,5\n"), self.TRIPS, "line 4")

    def test_spaces_separate_columns(self):
        text = 'id side  arrival_time value\n  "b 1" buyer 0    10 \ns seller 5 2\n'
        match, = self.matches(self.write("log.txt", text))
        self.assertEqual((match["buyer_id"], match["utility"]), ("b 1", "8"))
        self.refused(self.write("log.txt", text + "b 2 buyer 0 1\n"), [], "line 4", "spaces")

    def test_only_a_cut_by_the_ends_is_noticed(self):
        for seed in range(6):
            rng = random.Random(seed)
            trips = [(time, time + rng.uniform(300, 1200)) for time in poisson(rng, 0.3, 5000)]
            for column in [0, 1]:
                kept = [trip for trip in trips if trip[column] < 3600]
                log = self.write("log.csv", table("arrival_time,end_time", kept))
                command = ["replay", log, "--utility", "surplus:0", *GREEDY, *self.TRIPS]
                words = run(*command).stderr.split()
                self.assertEqual("--to" in words, column == 1)
                if column == 1:
                    end = words[words.index("--to") + 1]
                    self.assertAlmostEqual(float(end), 2400, delta=40)
                    self.assertNotIn("cut", run(*command, "--to", end).stderr)
