"""docs/tutorial.md: its commands run, and print what it says."""

import os
import re
import socket
from pathlib import Path

from program import MATCHER, ProgramTest, read_csv, run

PAGE = Path("docs/tutorial.md").read_text()
# A failed command must not leave the server running.
PRELUDE = "set -euo pipefail\ntrap 'jobs -p | xargs -r kill' EXIT\n"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


class TutorialTest(ProgramTest):
    def test_the_commands_print_what_the_page_shows(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        script = "".join(blocks("sh")).replace("127.0.0.1:50051", address)
        environment = os.environ | {"PATH": f"{Path(MATCHER).parent}:{os.environ['PATH']}",
                                    "TMPDIR": str(self.folder)}
        output = run("-c", PRELUDE + script, program="bash", env=environment).stdout

        self.assertEqual(len(blocks("text")), 6)
        for shown in blocks("text"):
            self.assertIn(shown, output)
        [log] = self.folder.glob("*/today.csv")
        self.assertEqual([(row["id"], row["outcome"]) for row in read_csv(log)],
                         [("sam", "matched"), ("ann", "matched")])
