"""docs/tutorial.md: its commands run with the installed wheel, and print what it says."""

import os
import re
import socket
import sys
from pathlib import Path

from program import MATCHER, ProgramTest, read_csv, run

PAGE = Path("docs/tutorial.md").read_text()
# A failed command must not leave the server running.
PRELUDE = "set -euo pipefail\ntrap 'jobs -p | xargs -r kill' EXIT\n"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


class TutorialTest(ProgramTest):
    def install_the_wheel(self):
        """Gives the programs of a new environment. Its gRPC is Debian's, in place of PyPI's."""
        wheel = run(self.folder, program="python/make_wheel.sh").stdout.strip()
        self.assertEqual(Path(wheel).name.split("-")[1], run("--version").stdout.split()[1])
        venv = self.folder / "venv"
        run("-m", "venv", "--without-pip", "--system-site-packages", venv, program=sys.executable)
        run("-m", "pip", "install", "--no-index", wheel, program=venv / "bin/python3")
        [installed] = venv.glob("lib/*/site-packages/matcher")
        self.assertTrue((installed / "py.typed").exists())
        return venv / "bin"

    def test_the_commands_print_what_the_page_shows(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        script = "".join(blocks("sh")).replace("127.0.0.1:50051", address)
        path = f"{self.install_the_wheel()}:{Path(MATCHER).parent}:{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "TMPDIR": str(self.folder), "PYTHONPATH": ""}
        output = run("-c", PRELUDE + script, program="bash", env=environment).stdout

        self.assertEqual(len(blocks("text")), 6)
        for shown in blocks("text"):
            self.assertIn(shown, output)
        [log] = self.folder.glob("*/today.csv")
        self.assertEqual([(row["id"], row["outcome"]) for row in read_csv(log)],
                         [("sam", "matched"), ("ann", "matched")])
