"""Help, hints for typing errors, and progress."""

import contextlib
import json
import os
import pty
import re
import subprocess

import logs
from program import MATCHER, TIMEOUT, ProgramTest, run


def commands():
    return re.findall(r"^  (\w+)  ", run("--help").stdout.split("Subcommands:")[1], re.MULTILINE)


def flags(text):
    return set(re.findall(r"--[a-z][a-z-]*", text))


class HelpTest(ProgramTest):
    def test_every_command_has_an_example_that_uses_its_own_flags(self):
        self.assertLessEqual({"calibrate", "replay", "fit", "serve"}, set(commands()))
        for command in commands():
            with self.subTest(command):
                listing, examples = run(command, "--help").stdout.split("Examples:")
                calls = re.findall(rf"matcher {command}\b([^|\n]*)", examples)
                self.assertTrue(calls)
                self.assertLessEqual(flags(" ".join(calls)), flags(listing))

    def test_a_mistyped_flag_gets_every_choice(self):
        for command in commands():
            with self.subTest(command):
                listed = re.findall(r"^  (--[a-z-]+)", run(command, "--help").stdout, re.MULTILINE)
                self.assert_refused([command, "--hepl"], "--hepl", "nearest is --help", *listed)

    def test_a_mistyped_command_gets_every_choice(self):
        self.assert_refused(["repaly"], "repaly", "nearest is replay", *commands())

    def test_a_mistyped_policy_or_utility_gets_every_choice(self):
        call = ["replay", self.write("log.csv", logs.SMALL)]
        self.assert_refused([*call, "--utility", "surplus:0", "--policy", "gredy"], "gredy",
                            "greedy", "population", "utility", "batch-random", "last-call")
        self.assert_refused([*call, "--utility", "surplas:0", "--policy", "greedy"], "surplas",
                            "dot", "surplus", "scores")


class ProgressTest(ProgramTest):
    def on_a_terminal(self, call):
        """Returns standard output, and what standard error drew on a terminal."""
        screen, device = pty.openpty()
        self.addCleanup(os.close, screen)
        with subprocess.Popen([MATCHER, *call], stdout=subprocess.PIPE, stderr=device) as process:
            os.close(device)
            drawn = b""
            with contextlib.suppress(OSError):  # How Linux ends a terminal's output.
                while block := os.read(screen, 4096):
                    drawn += block
            return process.communicate(timeout=TIMEOUT)[0], drawn.decode()

    def test_progress_shows_on_a_terminal_only_and_is_erased(self):
        call = ["replay", self.write("log.csv", logs.city(5000)), "--utility", "surplus:4",
                "--policy", "greedy", "--json"]
        piped = run(*call)
        self.assertEqual(piped.stderr, "")
        output, drawn = self.on_a_terminal(call)
        self.assertEqual(json.loads(output), json.loads(piped.stdout))
        self.assertRegex(drawn, r"\[#+ *\] +\d+% reading")
        self.assertTrue(drawn.endswith("\r\x1b[K"), drawn[-80:])
