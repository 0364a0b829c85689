"""The example backend in Python, against a real server."""

import os
import sys

from program import ProgramTest, Server, run, run_json

EVENING = [
    "1 position came too late",
    "sam is offered ann",
    "sam did not answer",
    "sue is offered ann",
    "ann has cancelled on sue",
    "sue is too late",
    "sue is offered bob",
    "sue accepts",
    "1 of 2 riders matched, 1 offer timed out"]


class BackendTest(ProgramTest):
    def test_the_life_cycle(self):
        with Server() as server:
            process = run("-B", "examples/python/backend.py", "--server", server.address,
                          program=sys.executable, env=os.environ | {"PYTHONPATH": "python"})
            self.assertEqual(run_json("status", "--server", server.address)["markets"], [])
        self.assertEqual(process.stdout.splitlines(), EVENING)
