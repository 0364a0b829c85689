"""The HTML reports, as headless Chromium loads them."""

import json
import os
import shlex
import subprocess
from html.parser import HTMLParser

import logs
from program import TIMEOUT, ProgramTest, Server, run, run_json

HOSTILE = "<script>document.title='run'</script><img src=x>&amp;"


class Document(HTMLParser):
    """The tags of a page, their attributes' names, and the text after each kind of tag."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), {}
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, text):
        if text.strip():
            self.texts.setdefault(self.tags[-1], []).append(text)


class ReportTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.report = self.folder / "report.html"

    def read(self, markup=None):
        markup = markup or self.report.read_text("utf-8")
        self.assertNotRegex(markup, r"(?i)\b-?(nan|inf)\b|https?:|url\(")
        page = Document(markup)
        self.assertFalse({"script", "img", "link"} & set(page.tags))
        self.assertFalse({"src", "href"} & page.attributes)
        return page

    def test_calibration_loads_in_a_browser(self):
        config = self.folder / "my market.json"
        answer = run_json("calibrate", self.write("city.csv", logs.city(1500)), "--utility",
                          "surplus:4", "--policy", "utility", "--out", config,
                          "--report", self.report)
        browser = subprocess.run(
            ["chromium", "--headless", "--no-sandbox", "--disable-gpu",
             "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND",
             f"--user-data-dir={self.folder}/profile", "--dump-dom", self.report.as_uri()],
            env={"HOME": str(self.folder), "PATH": "/usr/bin:/bin"},
            capture_output=True, text=True, timeout=TIMEOUT, check=True)
        page = self.read(browser.stdout)
        [headline] = page.texts["h1"]
        self.assertIn(answer["recommended"]["policy"], headline)
        self.assertIn(f"{answer['recommended']['gain']:.1%} more than greedy", headline)
        *_, command, text, made_by = page.texts["pre"]
        self.assertTrue(made_by.startswith("matcher calibrate "))
        self.assertEqual(command, f"matcher serve --config '{config}'")
        self.assertEqual(text, config.read_text())
        # Nine plots of the evidence, one by value, two by hour, and a map for each side and policy.
        self.assertEqual(page.tags.count("svg"), 16)
        self.assertIn("hindsight optimum", page.texts["span"])
        for mark in ("chosen: ", "the paper's formula: "):
            self.assertTrue(any(key.startswith(mark) for key in page.texts["span"]), mark)

    def test_replay_keeps_the_logs_text_as_text(self):
        header, *rows = logs.city(200).splitlines()
        log = self.write("<b>.csv", "\n".join(
            [header + ",class", *(f"{row},{HOSTILE}" for row in rows), ""]))
        run("replay", log, "--utility", "surplus:4", "--policy", "utility:3",
            "--by", "class", "--report", self.report)
        page = self.read()
        self.assertIn(HOSTILE, page.texts["td"])
        self.assertIn("  " + HOSTILE, page.texts["td"])
        self.assertIn("<b>.csv", page.texts["title"][0])
        self.assertIn("greedy", page.texts["span"])
        self.assertIn("policy", json.loads(page.texts["pre"][-2]))

    def test_says_who_pays_and_how_it_was_made(self):
        lines = ["id,side,created,patience,fare,lat,lon"]
        for number in range(400):
            time = f"2026-03-04T{7 + number // 200:02}:{number % 200 // 4:02}:{number % 4 * 15:02}"
            place = f"{45 + number % 7 / 1000},{10 + number % 5 / 1000}"
            lines += [f"s{number},seller,{time},10,0,{place}",
                      f"b{number},buyer,{time},10,{['', 9][number % 2]},{place}"]
        lines[5:5] = ["bad,buyer,yesterday,10,9,45,10"]
        log = self.write("my rides.csv", "\n".join(lines) + "\n")
        arguments = ["replay", str(log), "--utility", "surplus:0", "--policy", "utility:5",
                     "--columns", "arrival_time=created,value=fare", "--value", "2.5",
                     "--skip-bad-rows", "--report", str(self.report)]
        run(*arguments, env={**os.environ, "MATCHER_TOKEN": "a-secret-token"})
        markup = self.report.read_text()
        self.assertNotIn("a-secret-token", markup)
        self.assertIn("utility:5 serves none of the 200 buyers with a value of up to 2.5; greedy "
                      "serves 100.0%.", markup[:markup.index("<h2>")])
        page = self.read()
        self.assertLessEqual({"Results by value", "Results by hour", "Results by place"},
                             set(page.texts["h2"]))
        self.assertLessEqual({"07:00", "08:00", "created", "fare"}, set(page.texts["td"]))
        self.assertEqual(shlex.split(page.texts["pre"][-1]), ["matcher", *arguments])
        for fact in ("from 2026-03-04 07:00:00 to 2026-03-04 08:49:45",
                     "400 buyers and 400 sellers",
                     "1 row was skipped, on line 6.", "worth 2.5, as --value says"):
            self.assertIn(fact, markup)

    def test_only_the_configs_own_replay_has_its_trial(self):
        config = self.write("trial.json", {
            "utility": {"surplus": {"distanceCost": 4}}, "policy": {"greedy": {}},
            "trial": {"policy": {"utilityThreshold": {"buyer": 5}}, "period": "200s"}})
        log = self.write("city.csv", logs.city(8000))
        arguments = ["replay", log, "--config", config, "--policy", "greedy"]
        trial, alone = run_json(*arguments)["results"]
        greedy = run_json("replay", log, "--utility", "surplus:4", "--policy", "greedy")
        self.assertEqual([alone], greedy["results"])
        self.assertIsNone(alone["trial"])
        self.assertEqual(trial["policy"], "greedy vs utility:5")
        lift = f"{trial['trial']['lift']:+.1%}"
        self.assertIn(lift, run(*arguments, "--report", self.report).stdout)
        self.assertIn(lift, self.read().texts["td"])

    def test_review_shows_who_pays_for_the_policy_in_use_or_on_trial(self):
        log = self.write("city.csv", logs.city(1000))
        choosy = {"utilityThreshold": {"buyer": 7}}
        for key, name, config in [
            ("present", "utility:7 (present)", {"policy": choosy}),
            ("tried", "utility:7 (on trial)",
             {"policy": {"greedy": {}}, "trial": {"policy": choosy, "period": "60s"}}),
        ]:
            path = self.write("market.json", {"utility": {"surplus": {}}, **config})
            with Server() as server:
                run("replay", log, "--config", path, "--server", server.address, "--market", "m")
                answer = run_json("review", "m", "--server", server.address, "--policy", "utility",
                                  "--by", "value", "--report", self.report)
            worst = answer[key]["worse_off"][0]
            self.assertEqual((worst["by"], worst["served"]), ("value", 0))
            self.assertEqual(answer[key]["segments"][0]["matches"], 0)
            page = self.read()
            self.assertIn(worst["message"], page.texts["li"])
            self.assertIn(name, page.texts["td"])
            self.assertTrue(page.texts["pre"][-1].startswith("matcher review m "))

    def test_a_config_from_standard_input_must_be_saved_first(self):
        config = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}
        run("replay", self.write("small.csv", logs.SMALL), "--config", "-",
            "--report", self.report, stdin=json.dumps(config))
        self.assertEqual(self.read().texts["pre"][0], "matcher serve --config market.json")

    def test_thin_evidence_still_gives_a_page(self):
        small = self.write("small.csv", logs.SMALL)
        lonely = self.write("lonely.csv", logs.SMALL.replace("seller", "buyer"))
        for arguments in [
            ["calibrate", small, "--utility", "surplus:0"],
            ["replay", lonely, "--utility", "surplus:0", "--policy", "greedy"],
            ["calibrate", "--rate", 10, "--patience", 1, "--distribution", "exponential:1"],
            ["calibrate", "--rate", 10, "--patience", 1, "--distribution", "pareto:1,0.5"],
        ]:
            run(*arguments, "--report", self.report)
            self.assertIn("Keep in mind", self.read().texts["h2"])

    def test_never_overwrites_the_log(self):
        log = self.write("small.csv", logs.SMALL)
        self.assert_refused(["calibrate", log, "--utility", "surplus:0", "--report", log],
                            "overwrite")
