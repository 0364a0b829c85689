"""Config files, as people write them and as the calibrator does."""

import json

import logs
from program import ProgramTest, run_json

GREEDY = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}


class ConfigTest(ProgramTest):
    def call(self, config, log=logs.SMALL):
        return ["replay", self.write("log.csv", log), "--config", self.write("market.json", config)]

    def earned(self, config, *flags):
        return [each["total_utility"] for each in run_json(*self.call(config), *flags)["results"]]

    def test_the_smallest_configs_do_what_the_flags_do(self):
        for log, utility, policy, config in [
            (logs.city(), "surplus:4", "utility:5",
             {"name": "rides", "utility": {"surplus": {"distanceCost": 4}},
              "policy": {"utilityThreshold": {"buyer": 5, "seller": 5}}}),
            (logs.vectors(), "dot", "greedy",
             {"name": "gigs", "utility": {"dot": {"dimensions": 4}}, "policy": {"greedy": {}}}),
        ]:
            with self.subTest(policy):
                by_flags = run_json("replay", "-", "--utility", utility, "--policy", policy,
                                    stdin=log)
                self.assertGreater(by_flags["results"][0]["matches"], 100)
                self.assertEqual(run_json(*self.call(config, log)), by_flags)

    def test_a_missing_seller_threshold_is_the_buyers_but_zero_is_zero(self):
        for threshold, policy in [({"buyer": 5}, "utility:5"),
                                  ({"buyer": 5, "seller": 0}, "utility:5,0")]:
            answer = run_json(*self.call({**GREEDY, "policy": {"utilityThreshold": threshold}}))
            self.assertEqual(answer["results"][0]["policy"], policy)

    def test_market_settings_apply(self):
        self.assertEqual(self.earned(GREEDY), [3])
        self.assertEqual(self.earned({**GREEDY, "minUtility": 3}), [9])
        self.assertEqual(self.earned({**GREEDY, "min_utility": 3, "default_ttl": "2s"}), [0])
        self.assertEqual(self.earned({**GREEDY, "paused": True}), [0])

    def test_other_policies_follow_the_configs(self):
        self.assertEqual(self.earned(GREEDY, "--policy", "utility:5"), [3, 9])

    def test_a_bad_config_is_refused_with_its_file_and_key(self):
        for config, *words in [
            ("{", "JSON"),
            ("[]", "object"),
            ('{"paused": true, "paused": false}', "paused", "twice"),
            ({"utility": {"surplus": {}}}, "policy"),
            ({**GREEDY, "minUtilty": 1}, "minUtilty", "minUtility"),
            ({**GREEDY, "utility": {"surplus": {"distanceCost": None}}},
             "utility.surplus.distanceCost", "null"),
            ({**GREEDY, "offer": {"timeout": 5, "acceptedBy": [None]}}, "offer.acceptedBy[0]"),
            ({**GREEDY, "defaultTtl": "soon"}, "defaultTtl", "soon"),
            ({**GREEDY, "policy": {"batch": {"window": "0s"}}}, "window"),
        ]:
            with self.subTest(config):
                self.assert_refused(self.call(config), "market.json", *words)

    def test_an_unset_distance_follows_the_logs_columns(self):
        config = {**GREEDY, "utility": {"surplus": {"maxDistance": 5}}}
        head = "id,side,arrival_time,patience,value,f0,lat,lon\n"
        rows = "york,seller,1,9,1,0,40.7,-74\nsydney,buyer,2,9,5,0,-33.9,151.2\n"
        no_places = head + "a,seller,0,9,1,0,,\nb,buyer,1,9,5,3,,\n"
        self.assertEqual(run_json(*self.call(config, no_places))["results"][0]["matches"], 1)
        mixed = self.call(config, head + "first,seller,0,0,1,0,,\n" + rows)
        self.assert_refused(mixed, "line 2", "location")
        self.assertEqual(run_json(*mixed, "--skip-bad-rows")["results"][0]["matches"], 0)

    def test_a_config_and_a_utility_are_one_too_many(self):
        self.assert_refused([*self.call(GREEDY), "--utility", "dot"], "--utility")

    def test_the_calibrator_writes_the_policy_that_it_recommends(self):
        log, path = self.write("city.csv", logs.city(2000)), self.folder / "out.json"
        answer = run_json("calibrate", log, "--utility", "surplus:4", "--out", path)
        self.assertEqual(json.loads(path.read_text())["name"], "default")
        chosen, greedy = run_json("replay", log, "--config", path, "--policy", "greedy")["results"]
        self.assertEqual(chosen["policy"], answer["recommended"]["policy"])
        self.assertGreater(chosen["total_utility"], greedy["total_utility"])
