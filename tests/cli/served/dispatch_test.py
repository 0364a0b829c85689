"""Offers, moves, filters and watching by kind, through a real server and across restarts."""

import csv
import json
import signal

import grpc
import logs
import rpc
from program import TIMEOUT, ProgramTest, Server, read_csv, run, run_json
from rpc import pb

BUYER, SELLER = pb.SIDE_BUYER, pb.SIDE_SELLER
RIDES = {"utility": {"surplus": {}}, "policy": {"greedy": {}}, "clock": "event_time"}
OFFERS = RIDES | {"offer": {"timeout": "10s", "retryAfter": "25s", "acceptedBy": ["seller"]}}


class ServedMarketTest(ProgramTest):
    """One market on event time, in a data folder."""

    def start(self, config=None, *flags):
        files = ["--config", self.write("market.json", config)] if config else []
        self.server = self.enterContext(Server("--data", self.folder / "data", *files, *flags))
        self.stub = rpc.connect(self.server.address)
        self.at = ["--server", self.server.address]

    def crash(self, config=None, *flags):
        self.server.stop(signal.SIGKILL)
        self.start(config, *flags)

    def call(self, method, second=None, **fields):
        if second is not None:
            fields["event_time"] = {"seconds": second}
        return getattr(self.stub, method)(getattr(pb, method + "Request")(**fields))

    def refusal(self, *arguments, **fields):
        with self.assertRaises(grpc.RpcError) as caught:
            self.call(*arguments, **fields)
        return caught.exception.code().name

    def arrive(self, second, name, side, value=0, **agent):
        return self.call("Arrive", second,
                         agent={"id": name, "side": side, "value": value, **agent})

    def events(self, **fields):
        return [event for page in self.call("WatchEvents", stop_at_end=True, **fields)
                for event in page.events]


class DispatchTest(ServedMarketTest):
    def force_snapshot(self, second):
        """Needs --retain-bytes."""
        before = self.call("GetMarket").last_sequence
        while self.call("GetMarket").first_sequence <= before:
            self.arrive(second, "filler", BUYER, -1, ttl={}, metadata=bytes(4096))

    def test_a_late_withdrawal_is_an_event_and_survives_restarts(self):
        for snapshot in (False, True):
            self.setUp()
            self.start(RIDES, "--retain-bytes", 1)
            self.arrive(0, "d1", SELLER, 1)
            self.arrive(0, "d2", SELLER, 2)
            match = self.arrive(1, "r1", BUYER, 9).match
            self.assertEqual(self.call("Withdraw", 2, agent_id="r1").match, match)
            self.assertEqual(self.events(after_sequence=match.id)[0].withdrawn_late.match_id,
                             match.id)
            if snapshot:
                self.force_snapshot(2)
            self.crash()
            answer = self.call("DeclineMatch", 3, match_id=match.id, return_buyer=True)
            self.assertEqual(answer, pb.DeclineMatchResponse())

    def test_silence_is_counted_across_restarts_and_its_event_says_so(self):
        self.start(RIDES | {"offer": {"timeout": "10s"}}, "--retain-bytes", 1)
        self.arrive(0, "d", SELLER, 1)
        self.arrive(0, "r", BUYER, 9)
        self.call("AdvanceTime", 75)
        self.force_snapshot(75)
        self.crash()
        self.call("AdvanceTime", 100)
        self.crash()
        visit = self.call("GetAgent", agent_id="d").visit
        self.assertEqual((visit.timeouts, visit.tried), (2, ["r"]))
        before = self.call("GetMarket").last_sequence
        self.call("AdvanceTime", 200)
        [decline] = [event.declined for event in self.events(after_sequence=before)
                     if event.HasField("declined")]
        self.assertEqual((decline.buyer_returned, decline.seller_returned,
                          decline.reached_max_timeouts), (True, False, [SELLER]))

    def test_a_mask_that_names_scores_and_gives_none_clears_them(self):
        self.start(RIDES | {"utility": {"scores": {}}, "paused": True})
        self.arrive(0, "s", SELLER)
        self.arrive(0, "b", BUYER, scores=[{"agent_id": "s", "utility": 5}])
        self.call("UpdateAgent", 1, agent={"id": "s"}, update_mask={"paths": ["scores"]})
        self.crash(RIDES | {"utility": {"scores": {}}})
        self.assertEqual(self.call("ExplainAgent", agent_id="b").ruled_out.unscored, 1)

    def test_an_offer_outlives_a_crash_at_each_step(self):
        for snapshot in (False, True):
            def restart(second):
                if snapshot:
                    self.force_snapshot(second)
                self.crash(None, "--retain-bytes", 1)

            self.setUp()
            self.start(OFFERS, "--retain-bytes", 1)
            self.arrive(0, "near", SELLER, 1, tags=["ramp"], attributes={"seats": 4})
            self.arrive(0, "plain", SELLER, 0)
            offer = self.arrive(0, "r", BUYER, 9, required_tags=["ramp"],
                                ranges={"seats": pb.Range(min=3)}).match
            self.assertEqual((offer.seller_id, offer.offer.deadline.seconds), ("near", 10))
            self.call("UpdateAgent", 1, agent={"id": "near", "value": 3},
                      observed_time={"seconds": 100, "nanos": 5})
            restart(1)
            self.assertEqual(self.call("GetAgent", agent_id="near").match, offer)
            self.assertTrue(self.call("UpdateAgent", 2, agent={"id": "near", "value": 2},
                                      observed_time={"seconds": 100}).ignored)
            self.call("AdvanceTime", 12)
            restart(12)
            self.assertEqual(self.refusal("AcceptMatch", 12, match_id=offer.id, side=SELLER),
                             "NOT_FOUND")
            self.call("AdvanceTime", 36)
            again = self.call("GetAgent", agent_id="r").match
            self.assertEqual((again.utility, again.match_time.seconds), (6, 35))
            self.assertTrue(self.call("AcceptMatch", 37, match_id=again.id, side=SELLER).confirmed)
            restart(37)
            self.call("AdvanceTime", 99)
            self.assertFalse(self.call("GetAgent", agent_id="r").match.HasField("offer"))
            [market] = run_json("status", *self.at)["markets"]
            self.assertEqual((market["sellers"]["matched"], market["sellers"]["offered"],
                              market["timed_out_offers"]), (1, 0, 1))

    def test_a_dispatcher_s_call_happens_once(self):
        self.start(RIDES | {"utility": {"scores": {}}})
        self.arrive(0, "r", BUYER)
        self.arrive(0, "d", SELLER)
        pair = {"buyer_id": "r", "seller_id": "d"}
        self.assertEqual(self.refusal("MatchAgents", 1, **pair), "FAILED_PRECONDITION")
        first = self.call("MatchAgents", 1, request_id="x", utility=2, **pair)
        self.crash()
        self.assertEqual(self.call("MatchAgents", 1, request_id="x", utility=2, **pair), first)
        self.assertEqual(first.match.cause, pb.MATCH_CAUSE_DISPATCHER)
        self.assertEqual(self.refusal("MatchAgents", 1, utility=2, **pair), "NOT_FOUND")

    def test_a_stream_of_moves_answers_each_in_order(self):
        self.start(RIDES)
        self.arrive(0, "d", SELLER, 9)
        self.arrive(0, "r", BUYER, 5)
        items = [pb.UpdateAgentStreamRequest(
            request_id=str(number), event_time={"seconds": 1}, agent={"id": name, "value": value},
            observed_time={"seconds": observed})
            for number, (name, value, observed)
            in enumerate([("d", 8, 4), ("d", 1, 2), ("gone", 1, 5), ("d", 2, 5)])]
        answers = list(self.stub.UpdateAgentStream(iter(items)))
        self.assertEqual(
            [(each.request_id, each.status.code, each.ignored, each.match.utility)
             for each in answers],
            [("0", 0, False, 0), ("1", 0, True, 0), ("2", 5, False, 0), ("3", 0, False, 3)])
        repeat = pb.UpdateAgentRequest.FromString(items[3].SerializeToString())
        self.assertEqual(self.stub.UpdateAgent(repeat).match, answers[3].match)

    def test_a_watcher_of_matches_hears_of_moves_only_as_progress(self):
        self.start(RIDES)
        self.arrive(0, "d", SELLER, 1)
        watch = self.stub.WatchEvents(pb.WatchEventsRequest(kinds=[pb.EVENT_KIND_MATCHED]),
                                      timeout=TIMEOUT)
        for number in range(300):
            self.call("UpdateAgent", 1, agent={"id": "d", "value": number % 2})
        pages = [next(watch)]
        while pages[-1].last_sequence < 301:
            pages.append(next(watch))
        self.assertFalse(any(page.events for page in pages))
        match = self.arrive(2, "r", BUYER, 5).match
        self.assertEqual([event.matched for event in next(watch).events], [match])
        watch.cancel()
        self.assertEqual([event.sequence for event in self.events(kinds=[pb.EVENT_KIND_ARRIVED])],
                         [1, 302])
        with self.assertRaises(grpc.RpcError) as caught:
            self.events(kinds=[99])
        self.assertEqual(caught.exception.code().name, "INVALID_ARGUMENT")

    def test_each_kind_has_the_number_of_its_field(self):
        self.assertEqual({"EVENT_KIND_" + field.name.upper(): field.number
                          for field in pb.Event.DESCRIPTOR.oneofs_by_name["kind"].fields},
                         {name: number for name, number in pb.EventKind.items() if number})

    def test_filters_go_through_an_export(self):
        self.start(RIDES)
        self.arrive(0, "small", SELLER, 0, attributes={"seats": 2}, tags=["ramp"])
        self.arrive(1, "van", SELLER, 3, attributes={"seats": 6}, tags=["pets", "ramp"])
        self.arrive(2, "r", BUYER, 9, required_tags=["ramp"], ranges={"seats": pb.Range(min=4)})
        run("export", "default", "--out", self.folder / "log.csv", *self.at)
        self.assertEqual(
            [(row["tags"], row["attribute.seats"], row["min.seats"], row["max.seats"])
             for row in read_csv(self.folder / "log.csv")],
            [("ramp", "2", "", ""), ("pets|ramp", "6", "", ""), ("", "", "4", "")])


class LogTest(ProgramTest):
    def matches(self, name, text, *flags):
        out = self.folder / "matches.csv"
        run("replay", self.write(name, text), "--utility", "surplus:0", "--policy", "greedy",
            "--matches", out, *flags)
        return [(row["buyer_id"], row["seller_id"]) for row in read_csv(out)]

    def test_a_log_has_filters_in_any_form(self):
        text = ("id,side,arrival_time,value,lat,lon,Max Distance,tags,required_tags,"
                "Attribute.Seats,MIN.Seats,max.Seats\n"
                "far,seller,0,0,52,0,,ramp,,4,,\nno ramp,seller,0,0,51,0,,pets,,4,,\n"
                "bus,seller,0,0,51,0,,ramp,,40,,\nright,seller,0,1,51,0,,pets|ramp,,4,,\n"
                "r,buyer,1,9,51,0.01,5,,ramp,,4,8\n")
        self.assertEqual(self.matches("log.csv", text), [("r", "right")])
        self.assertEqual(self.matches("own.csv", text.replace("Attribute.Seats", "places"),
                                      "--columns", "attribute.Seats=places"), [("r", "right")])
        rows = [{key: cell for key, cell in row.items() if cell}
                for row in csv.DictReader(text.splitlines())]
        for row in rows[:-1]:
            row |= {"attribute": {"Seats": row.pop("Attribute.Seats")},
                    "tags": row["tags"].split("|")}
        self.assertEqual(self.matches("log.jsonl", "\n".join(map(json.dumps, rows))),
                         [("r", "right")])
        self.assert_refused(["replay", self.write("bad.csv", text.replace(",4,8", ",9,8")),
                             "--utility", "surplus:0", "--policy", "greedy"], "line 6", "max.Seats")

    def test_an_update_changes_only_the_attributes_that_it_fills(self):
        text = ("id,time,event,side,value,attribute.a,attribute.b,min.a,min.b\n"
                "s,0,arrived,seller,0,1,0,,\nr,1,arrived,buyer,5,,,1,1\ns,2,updated,,,,1,,\n")
        self.assertEqual(self.matches("log.csv", text, "--rows", "events"), [("r", "s")])

    def test_calibrate_tunes_under_max_wait_and_says_what_distance_means(self):
        log, out = self.write("log.csv", logs.city()), self.folder / "tuned.json"
        config = {"utility": {"surplus": {"distanceCost": 4}}, "policy": {"greedy": {}},
                  "offer": {"timeout": "15s", "acceptedBy": ["SIDE_BUYER", "SIDE_SELLER"]}}
        earned = {}
        for wait in ("0.100s", "3600s"):
            run("calibrate", log, "--config", self.write("in.json", config | {"maxWait": wait}),
                "--policy", "utility", "--out", out)
            tuned = json.loads(out.read_text())
            self.assertEqual((tuned["maxWait"], tuned["offer"], tuned["utility"]["surplus"]),
                             (wait, config["offer"],
                              {"distanceCost": 4, "distance": "DISTANCE_LOCATION"}))
            earned[wait] = run_json("replay", log, "--config", out)["results"][-1]["total_utility"]
        self.assertLess(earned["0.100s"], earned["3600s"])
