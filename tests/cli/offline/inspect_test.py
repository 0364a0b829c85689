"""The flags that `matcher inspect` proposes read an export as its clean log is read."""

import json
import os
import random
import shlex

import exports
from parquet_test import needs_pyarrow
import logs
from exports import as_csv
from program import ProgramTest, Server, real_data, run, run_json

AGENTS = exports.agents()
TRIPS = exports.trips()
WORDS = {"arrived": "opened", "matched": "assigned", "abandoned": "cancelled",
         "expired": "timed out"}


def results(*arguments, utility="surplus:4"):
    return run_json("replay", *arguments, "--utility", utility, "--patience", "30,60", "--policy",
                    "greedy", "utility:5")["results"]


def lines(rows):
    return "".join(json.dumps(row, default=str) + "\n" for row in rows)


def answers(inspection):
    return [answer["arguments"] for each in inspection["answers"] for answer in each]


class InspectTest(ProgramTest):
    def assert_reads_as(self, clean, export, shape, utility="surplus:4"):
        path = self.write("export", export)
        inspection = run_json("inspect", path)
        self.assertEqual(inspection["rows"], shape, inspection)
        expected = results(self.write("clean.csv", clean), utility=utility)
        self.assertGreater(expected[0]["matches"], 50)
        self.assertEqual(
            results(path, *inspection["arguments"], utility=utility), expected, inspection)
        return inspection

    def test_a_clean_log_needs_no_flags(self):
        for log, utility in [(as_csv(AGENTS), "surplus:4"), (logs.city(), "surplus:4"),
                             (logs.vectors(), "dot")]:
            inspection = self.assert_reads_as(log, log, "agents", utility)
            self.assertEqual((inspection["arguments"], inspection["utility"]), ([], utility))

    def test_agents_in_a_platforms_own_words(self):
        words = {"matched": "Completed", "abandoned": "Cancelled, by user", "expired": "No car"}
        self.assert_reads_as(as_csv(AGENTS), "Report\n\n" + as_csv([{
            "Vendor ID": 3, "Ticket No": row["id"],
            "Type": {"buyer": "Passenger", "seller": "Driver"}[row["side"]],
            "Day": f"{row['arrival_time']:%d/%m/%Y}", "Left": row["departure_time"].time(),
            "Joined": row["arrival_time"].time(), "Result": words[row["outcome"]],
            "Where": f"POINT ({row['lon']} {row['lat']})", "Tip": 1.5,
            "Price (EUR)": str(row["value"]).replace(".", ",")} for row in AGENTS], delimiter=";"),
            "agents")

    def test_agents_with_no_header(self):
        self.assert_reads_as(as_csv(AGENTS), as_csv(AGENTS, header=False), "agents")

    def test_vectors_in_one_cell_or_under_other_names(self):
        rows = [line.split(",") for line in logs.vectors().splitlines()[1:]]
        stays = [dict(zip(["uuid", "role", "t", "patience"], row)) for row in rows]
        for vector in (lambda row: {"embedding": f"[{', '.join(row[4:])}]"},
                       lambda row: {f"emb_{i + 1}": cell for i, cell in enumerate(row[4:])}):
            export = as_csv([stay | vector(row) for stay, row in zip(stays, rows)])
            self.assert_reads_as(logs.vectors(), export, "agents", "dot")

    def test_events_shuffled_and_repeated(self):
        events = exports.events(AGENTS, WORDS)
        events += events[::7]
        random.Random(1).shuffle(events)
        inspection = self.assert_reads_as(as_csv(AGENTS), as_csv(events), "events")
        self.assertIn("114 more rows: the event repeats", " ".join(inspection["warnings"]))

    def test_events_in_words_that_nobody_listed(self):
        rows = [row | {"outcome": "abandoned"} for row in AGENTS]
        export = as_csv(exports.events(rows, {"arrived": "angelegt", "abandoned": "storniert"}))
        inspection = self.assert_reads_as(as_csv(rows), export, "events")
        self.assertIn('"storniert" as abandoned', " ".join(inspection["questions"]))

    def test_what_follows_a_match_is_ignored(self):
        events = exports.events(AGENTS, WORDS)
        events += [event | {"at": exports.moment(1000 + step), "what": word}
                   for event in events if event["what"] == "assigned"
                   for step, word in enumerate(["arrived", "completed"])]
        self.assert_reads_as(as_csv(AGENTS), as_csv(events), "events")

    def test_events_that_repeat_their_tickets_own_times(self):
        stays = {row["id"]: row for row in AGENTS}
        self.assert_reads_as(as_csv(AGENTS), as_csv([
            {"state" if key == "what" else key: cell for key, cell in event.items()}
            | {"opened_at": stays[event["ref"]]["arrival_time"],
               "closed_at": stays[event["ref"]]["departure_time"]}
            for event in exports.events(AGENTS, WORDS)]), "events")

    def test_a_file_with_no_values_has_a_way_on(self):
        path = self.write("log.csv", as_csv(
            [{"asked": trip["start"], "done": trip["end"]} for trip in TRIPS]))
        inspection = run_json("inspect", path)
        self.assertIn("--value", inspection["command"])
        [greedy, _] = results(path, *inspection["arguments"], "--value", 3, utility="surplus:0")
        self.assertEqual(greedy["total_utility"], 3 * greedy["matches"])

    def test_trips(self):
        clean = as_csv(exports.agents_of_trips(TRIPS))
        flat = [{"cab": 7, "Trip End": trip["end"], "Trip Start": trip["start"],
                 "dest_lng": trip["to"][1], "dest_lat": trip["to"][0],
                 "originLatitude": trip["from"][0], "originLongitude": trip["from"][1],
                 "fare": trip["fare"]} for trip in TRIPS]
        inspection = self.assert_reads_as(clean, as_csv(flat), "trips")
        self.assertIn("--patience", " ".join(inspection["questions"]))
        self.assertIn("--patience", inspection["command"])
        self.assert_reads_as(clean, as_csv([{
            "a": trip["start"], "b": trip["end"], "c": trip["from"][1], "d": trip["from"][0],
            "e": trip["to"][1], "f": trip["to"][0], "g": trip["fare"]} for trip in TRIPS],
            header=False), "trips")

    def test_trips_as_nested_json(self):
        def stop(time, place):
            return {"ts": int((time - exports.START).total_seconds() + 1773475200) * 1000,
                    "geo": {"type": "Point", "coordinates": place[::-1]}}

        self.assert_reads_as(as_csv(exports.agents_of_trips(TRIPS)), lines(
            {"pickup": stop(trip["start"], trip["from"]), "dropoff": stop(trip["end"], trip["to"]),
             "bill": {"tip": 1, "fare": trip["fare"]}} for trip in TRIPS), "trips")

    def test_the_command_that_it_ends_with_runs(self):
        rows = [{"who's id": row["id"], **row} for row in AGENTS]
        path = self.write("my log.csv", as_csv(rows) + "x,y,buyer,soon,,,,,\n")
        [command] = [line for line in run("inspect", path).stdout.splitlines()
                     if line.startswith("  matcher calibrate")]
        self.assertIn("--skip-bad-rows", command)
        run(*shlex.split(command)[1:], "--policy", "utility", cwd=self.folder)
        self.assertIn("policy", json.loads((self.folder / "market.json").read_text()))

    def test_a_doubt_is_a_question_and_no_guess(self):
        path = self.write("log.csv", "id,side,arrival_time,value\na,buyer,3/4/2026 10:00,1\n")
        inspection = run_json("inspect", path)
        self.assertIn("--date-order", " ".join(inspection["questions"]))
        self.assertEqual((inspection["arguments"], inspection["command"]), ([], None))
        self.assertIn(["--date-order", "dmy"], answers(inspection))
        self.assertIn("the day is first: --date-order dmy", run("inspect", path).stdout)

    def test_the_users_flags_outrank_its_guesses(self):
        path = self.write("log.csv", as_csv([row | {"net": 1} for row in AGENTS]))
        inspection = run_json("inspect", path, "--columns", "value=net", "--where", "side=buyer")
        self.assertEqual(
            inspection["arguments"], ["--columns", "value=net", "--where", "side=buyer"])
        self.assertEqual(inspection["sellers"], 0)

    def test_a_long_file_is_not_read_to_its_end(self):
        rows = "".join(f"a{n},{'buyer' if n % 2 else 'seller'},{n},1\n" for n in range(150_000))
        inspection = run_json("inspect", "-", stdin="id,side,arrival_time,value\n" + rows + '"')
        self.assertEqual((inspection["whole"], inspection["rows_read"]), (False, 100_000))

    def test_other_commands_point_to_it(self):
        path = self.write("log.csv", as_csv(exports.events(AGENTS, WORDS)))
        for command in (["replay", "--utility", "dot", "--policy", "greedy"],
                        ["calibrate", "--utility", "dot"], ["fit"]):
            self.assert_refused([command[0], path, *command[1:]], f"matcher inspect {path}")


class ProposalTest(ProgramTest):
    def inspect(self, *arguments):
        """Also runs the command that it proposes, if there is one."""
        inspection = run_json("inspect", *arguments)
        self.assertEqual(len(inspection["answers"]), len(inspection["questions"]))
        if inspection["command"]:
            run(*shlex.split(inspection["command"])[1:], "--policy", "greedy", cwd=self.folder)
        return inspection

    def save(self, rows, name="export.csv"):
        return self.write(name, as_csv(rows))

    def rides(self, extra):
        return self.save([{"pickup_at": trip["start"], "dropoff_at": trip["end"],
                           "fare": trip["fare"]} | extra(n) for n, trip in enumerate(TRIPS)])

    def test_composed_exports_give_the_clean_result_once_their_questions_are_answered(self):
        for seed in range(300 if os.environ.get("MATCHER_FULL") else 40):
            export = exports.compose(seed)
            with self.subTest(seed=seed, start=[text[:400] for text in export.files.values()]):
                files = [word for flag, text in export.files.items()
                         for word in (flag, self.write(f"export{flag}.csv", text)) if word]
                inspection = self.inspect(*files)
                given = []
                for truth in export.truths:
                    # The file may show it, and then there is no question.
                    if given + truth in answers(inspection):
                        given += truth
                        inspection = self.inspect(*files, *given)
                self.assertIsNotNone(inspection["command"], inspection)
                clean = [self.write("clean.csv", export.clean), *export.clean_flags]
                if "--fleet" in export.clean_flags:
                    clean.append(inspection["arguments"][-1])
                [got, _], [expected, _] = (
                    results(*each, utility=export.utility)
                    for each in (files + inspection["arguments"], clean))
                self.assertEqual(inspection["utility"], export.utility)
                self.assertGreater(expected["matches"], 20)
                for side in ("buyers", "sellers"):
                    self.assertEqual(got[side]["arrived"], expected[side]["arrived"], inspection)
                self.assertAlmostEqual(
                    got["total_utility"], expected["total_utility"], 5, inspection)

    def test_unserved_requests_are_not_skipped(self):
        rows = [{"ref": row["id"], "side": row["side"], "created": row["arrival_time"],
                 "left_at": row["departure_time"] if row["outcome"] == "matched" else "",
                 "status": row["outcome"], "value": row["value"]} for row in AGENTS]
        inspection = self.inspect(self.save(rows))
        self.assertNotIn("--skip-bad-rows", inspection["command"])
        self.assertEqual(inspection["buyers"] + inspection["sellers"], len(rows))
        self.assertRegex(" ".join(inspection["questions"]), 'without "left_at".* rows whose')

    def test_a_side_without_places_is_not_skipped(self):
        inspection = self.inspect(self.save(
            [row | {"lat": "", "lon": ""} if row["side"] == "seller" else row for row in AGENTS]))
        self.assertEqual((inspection["arguments"], inspection["utility"]), ([], "surplus:0"))

    def test_a_kind_of_row_that_cannot_be_read_stops_it(self):
        path = self.rides(
            lambda n: {"kind": "taxi"} if n % 10 else {"kind": "van", "pickup_at": ""})
        inspection = self.inspect(path)
        self.assertIsNone(inspection["command"])
        self.assertNotIn("--skip-bad-rows", json.dumps(inspection))
        self.assertIn(["--where", "kind!=van"], answers(inspection))
        self.assertEqual(self.inspect(path, "--where", "kind!=van")["buyers"], 360)

    def test_a_bad_row_beyond_the_excerpt_is_found(self):
        rows = "".join(f"a{n},{'buyer' if n % 2 else 'seller'},{n},1\n" for n in range(100_500))
        path = self.write("log.csv", f"id,side,arrival_time,value\n{rows}z,buyer,soon,1\n")
        self.assertEqual(run_json("inspect", path)["arguments"], ["--skip-bad-rows"])

    def test_a_market_with_one_side_gets_no_command(self):
        inspection = self.inspect(self.save(AGENTS), "--where", "side=buyer")
        self.assertIsNone(inspection["command"])
        self.assertIn("No sellers", " ".join(inspection["warnings"]))

    def test_cities_are_kept_apart_on_request(self):
        path = self.rides(lambda n: {"city": ["North", "South"][n % 2]})
        apart = ["--columns", "class=city,accepts=city"]
        for answer in (apart, ["--where", "city=North"]):
            self.assertIn(answer, answers(self.inspect(path)))
            self.assertNotIn("city", " ".join(self.inspect(path, *answer)["questions"]))

    def test_groups_that_share_no_seller_are_noticed_under_any_name(self):
        for drivers, asks in [(20, True), (21, False)]:
            path = self.rides(lambda n: {"tier": "AB"[n % 2], "driver_id": n % drivers})
            self.assertEqual(["--where", "tier=A"] in answers(self.inspect(path)), asks)

    def test_days_are_not_stacked(self):
        path = self.save([{"weekday": ["Mon", "Tue"][n % 2], "pickup": trip["start"].time(),
                           "dropoff": trip["end"].time()} for n, trip in enumerate(TRIPS)])
        self.assertIsNone(self.inspect(path)["command"])
        self.assertIsNotNone(self.inspect(path, "--where", "weekday=Mon")["command"])

    def test_sparse_trips_may_be_a_sample(self):
        self.assertNotIn("sample", " ".join(self.inspect(self.rides(lambda n: {}))["questions"]))
        path = self.rides(lambda n: {"pickup_at": exports.moment(3000 * n),
                                     "dropoff_at": exports.moment(3000 * n + 900)})
        for answer in (["--scale", "10"], ["--fleet", "1"]):
            self.assertIn(answer, answers(self.inspect(path)))
            inspection = self.inspect(path, *answer)
            self.assertIn(" ".join(answer), inspection["command"])
            self.assertNotIn("sample", " ".join(inspection["questions"]))

    def test_outcomes_of_a_repeating_value_are_no_events(self):
        draw = random.Random(1)
        inspection = self.inspect(self.save([
            {"call_time": exports.moment(30 * n), "wait_seconds": draw.randrange(100),
             "status": "answered" if draw.random() < 0.8 else "abandoned", "handle_seconds": 200}
            for n in range(600)]))
        self.assertEqual((inspection["rows"], inspection["buyers"]), ("trips", 600))

    def test_times_of_day_without_a_colon(self):
        rows = [{"start_time": 900 + 100 * (n // 20) + 3 * (n % 20), "fare": 9} for n in range(60)]
        self.assertIsNone(self.inspect(self.save(rows))["command"])
        inspection = self.inspect(self.save([row | {"date": "2026-03-14"} for row in rows]))
        self.assertEqual(inspection["span"]["seconds"], 59 * 180)

    def test_shifts_are_no_trips(self):
        shifts = self.save([{"courier": f"c{n}", "x": 700 * n, "y": 300 * (n % 5),
                             "on_time": 60 * n, "off_time": 60 * n + 240} for n in range(8)])
        inspection = self.inspect(shifts)
        self.assertIsNone(inspection["command"])
        for answer in (["--time-unit", "m"], ["--rows", "trips"], ["--xy-unit", "m"]):
            self.assertIn(answer, answers(inspection))
        orders = self.save([{"order": f"o{n}", "x": 50 * n, "y": 900, "placement_time": 7 * n}
                            for n in range(90)], "orders.csv")
        inspection = self.inspect("--buyers", orders, "--sellers", shifts, "--time-unit", "m",
                                  "--xy-unit", "m")
        self.assertIn("--sellers", inspection["command"])
        self.assertEqual((inspection["buyers"], inspection["sellers"]), (90, 8))
        self.assertEqual(inspection["span"]["seconds"], 89 * 7 * 60)

    def test_a_fleet_is_as_large_as_the_jobs_need(self):
        path = self.save([{"created_at": exports.moment(60 * n), "fare": 9} for n in range(300)])
        self.assertIn("--duration 600 --fleet 10 ", self.inspect(path)["command"])
        self.assertIn("--fleet 3 ", self.inspect("--buyers", path, "--duration", "3m")["command"])

    def test_an_export_cut_by_its_ends_gets_a_window(self):
        draw = random.Random(1)
        trips = [(start, start + draw.uniform(300, 1200)) for start in range(0, 3600, 3)]
        inspection = self.inspect(self.save([
            {"pickup_at": exports.moment(start), "dropoff_at": exports.moment(end), "fare": 9}
            for start, end in trips if end < 3600]))
        self.assertRegex(inspection["command"], "--from .*T08:(19|20).* --to .*T08:(39|40)")


class ReplayOfExportsTest(ProgramTest):
    def test_an_update_can_make_a_match(self):
        path = self.write("log.csv", "time,id,side,event,value\n0,s,seller,arrived,9\n"
                          "1,b,buyer,arrived,5\n4,s,,updated,2\n8,b,,abandoned,\n9,s,,abandoned,\n")
        replay = ["replay", path, "--rows", "events", "--utility", "surplus:0", "--policy",
                  "greedy"]
        self.assertEqual(run_json(*replay, "--hindsight")["hindsight_utility"], 3)
        with Server() as server:
            for where in ([], ["--server", server.address]):
                self.assertIn("b,s,3,4,greedy", run(*replay, *where, "--matches", "-").stdout)

    def test_patience_is_drawn_only_where_the_log_shows_none(self):
        rows = "".join(f"b{n},buyer,{n},,1\ns{n},seller,{n},7,5\n" for n in range(4000))
        answer = run_json(
            "replay", self.write("log.csv", "id,side,arrival_time,patience,value\n" + rows),
            "--utility", "surplus:0", "--policy", "greedy", "--patience", "2m,1h")
        buyers, sellers = (answer["results"][0][side]["wait"] for side in ("buyers", "sellers"))
        self.assertAlmostEqual(buyers["mean"], 120, delta=6)
        self.assertAlmostEqual(buyers["p50"], 120 * 0.693, delta=6)
        self.assertEqual(sellers["p99"], 7)

    def test_a_replay_with_no_match_says_why(self):
        for seller, policy, reason in [
                ("s,seller,50,5,1,", "greedy", "overlap in time"),
                ("s,seller,1,5,1,b", "greedy", "no pair of them is compatible"),
                ("s,seller,1,5,7,", "greedy", "above the minimum of 0; the best has -3"),
                ("s,buyer,1,5,1,", "greedy", "no sellers"),
                ("s,seller,1,5,1,", "utility:9", "the policy let none")]:
            path = self.write("log.csv", "id,side,arrival_time,patience,value,excludes\n"
                              f"b,buyer,0,5,4,\n{seller}\n")
            self.assertIn(
                reason, run("replay", path, "--utility", "surplus:0", "--policy", policy).stderr)


class RealExportsTest(ProgramTest):
    def test_an_order_book(self):
        path = real_data("raw/bitstamp_orders.csv.xz")
        inspection = run_json("inspect", path)
        self.assertEqual(inspection["rows"], "events")
        self.assertEqual(inspection["buyers"] + inspection["sellers"], 24_894)
        for oddity in ("181 more rows: the end has no start", "20 more rows: the event repeats",
                       "4 more rows: the end comes just before"):
            self.assertIn(oddity, " ".join(inspection["warnings"]))
        answer = run_json("calibrate", path, *inspection["arguments"], "--utility", "surplus:0",
                          "--policy", "greedy")
        self.assertAlmostEqual(answer["buyers"]["abandon_rate"], 0.0105546, delta=1e-4)
        self.assertAlmostEqual(answer["sellers"]["abandon_rate"], 0.0057860, delta=1e-4)

    def test_trips_between_zones(self):
        self.enterContext(needs_pyarrow())
        inspection = run_json("inspect", real_data("raw/green_trips.parquet"))
        self.assertEqual((inspection["rows"], inspection["rows_read"]), ("trips", 46_912))
        self.assertRegex(" ".join(inspection["questions"]), "has zones .* not positions")

    def test_a_policy_from_raw_trips_earns_most_of_hindsight(self):
        path = real_data("raw/yellow_trips.csv")
        config = self.folder / "market.json"
        run("calibrate", path, *run_json("inspect", path)["arguments"], "--utility", "surplus:4",
            "--patience", "180,300", "--out", config)
        answer = run_json("replay", real_data("taxi.csv"), "--config", config, "--hindsight")
        self.assertGreater(answer["results"][0]["hindsight_share"], 0.88)
