"""examples/demo.sh, from a log to a server's matches."""

import http.client
import itertools
import os
import re
import subprocess
from pathlib import Path

import exports
import logs
from program import MATCHER, ProgramTest, read_csv, real_data, run, run_json

DEMO = Path("examples/demo.sh").absolute()


class DemoTest(ProgramTest):
    def demo(self, *log, status=0, after="", **variables):
        """Runs the program through a script that notes the server's pid, then runs `after`."""
        pid_file = self.folder / "server.pid"
        matcher = self.write("matcher", f"""#!/bin/bash
            if [[ $1 == serve ]]; then echo $$ >'{pid_file}'; exec '{MATCHER}' "$@"; fi
            '{MATCHER}' "$@" || exit
            {after}
            """)
        matcher.chmod(0o755)
        environment = {**os.environ, "UTILITY": "", "DEMO_DIR": "out put", **variables}
        process = run(matcher, *log, program=DEMO, status=status, cwd=self.folder, env=environment)
        if pid_file.exists():
            self.assertFalse(Path("/proc", pid_file.read_text().strip()).exists())
        return process

    def gain(self, output):
        return float(re.search(r"([\d.]+)% more than greedy", output)[1])

    def test_makes_up_a_city_and_reports_what_was_earned(self):
        output = self.demo().stdout
        self.assertIn("synthetic", output)
        self.assertIn("surplus:4", output)
        out = self.folder / "out put"
        served = sum(float(match["utility"]) for match in read_csv(out / "server-matches.csv"))
        [greedy] = run_json(
            "replay", out / "city.csv", "--utility", "surplus:4", "--policy", "greedy")["results"]
        self.assertGreater(served, greedy["total_utility"])
        self.assertAlmostEqual(
            self.gain(output), 100 * (served / greedy["total_utility"] - 1), delta=0.051)

    def test_watch_plays_the_log_beside_a_page_until_it_is_stopped(self):
        demo = self.enterContext(subprocess.Popen(
            [DEMO, MATCHER, self.write("log.csv", logs.city()), "--watch"], cwd=self.folder,
            env={**os.environ, "WATCH_TIME": "2s"}, stdout=subprocess.PIPE, text=True))
        self.addCleanup(demo.terminate)
        output = "".join(itertools.takewhile(lambda line: "Done" not in line, demo.stdout))
        page = http.client.HTTPConnection(re.search(r"Watch: +http://([^/]+)/", output)[1])
        page.request("GET", "/")
        self.assertIn(b">demo<", page.getresponse().read())
        self.assertIsNone(demo.poll())

    def test_earns_a_fifth_more_than_greedy_on_taxi_trips(self):
        output = self.demo(real_data("taxi.csv")).stdout
        self.assertGreaterEqual(self.gain(output), 20)
        self.assertNotIn("synthetic", output)
        instruction_set = re.search("instruction set: (.+)", run("--version").stdout)[1]
        self.assertIn(f"lookups on {instruction_set}", output)

    def test_takes_an_export_with_or_without_flags(self):
        log = self.write("trips.csv", exports.as_csv([
            {"start_time": trip["start"], "end_time": trip["end"], "fare": trip["fare"],
             "start": "POINT ({1} {0})".format(*trip["from"]),
             "end": "POINT ({1} {0})".format(*trip["to"])} for trip in exports.trips()]))
        guessed = self.demo(log).stdout
        self.assertIn("assumes --patience 3m,5m", guessed)
        told = self.demo(log, *run_json("inspect", log)["arguments"], "--patience=180,300",
                         "--utility", "surplus:4").stdout
        self.assertIn("exactly the matches", told)
        self.assertEqual(told.split("\n\n")[1], guessed.split("\n\n")[1])

    def test_takes_features_for_a_dot_product(self):
        log = self.write("my log.csv", logs.vectors())
        self.assertRegex(self.demo(log).stdout, "Utility: +dot")

    def test_takes_the_utility_that_it_is_given(self):
        self.demo(self.write("log.csv", logs.city()), UTILITY="surplus:2.5")
        self.assertIn('"distanceCost": 2.5', (self.folder / "out put/market.json").read_text())

    def test_asks_for_a_utility_that_it_cannot_guess(self):
        self.assertIn("UTILITY=", self.demo(self.write("log.csv", logs.SMALL), status=2).stderr)

    def test_passes_on_the_programs_complaint(self):
        log = self.write("log.csv", logs.city() + "late,buyer,soon,1,45,10,1\n")
        self.assertIn("line 602", self.demo(log, status=2).stderr)

    def test_names_a_missing_log(self):
        self.assertIn("absent.csv", self.demo("absent.csv", status=2).stderr)

    def test_fails_if_the_servers_matches_differ(self):
        lose_a_match = "[[ $* != *--server* ]] || sed -i 2d 'out put/server-matches.csv'"
        process = self.demo(self.write("log.csv", logs.city()), after=lose_a_match, status=1)
        self.assertIn("differs", process.stderr)
        self.assertNotIn("exactly", process.stdout)
