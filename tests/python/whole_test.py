"""The package as a whole. tests/examples/tutorial_test.py installs its wheel."""

import os
import re
import sys
from pathlib import Path

import rpc
from program import MATCHER, ProgramTest, Server, run

PACKAGE = Path("python").absolute()


class PackageTest(ProgramTest):
    def python(self, code, *flags):
        return run("-B", *flags, "-c", code, program=sys.executable, cwd=self.folder,
                   env=os.environ | {"PYTHONPATH": str(PACKAGE), "MATCHER_PROGRAM": MATCHER}).stdout

    def test_the_messages_are_those_of_the_proto(self):
        run("-B", PACKAGE / "generate.py", self.folder, program=sys.executable)
        for name in ("messages.py", "matcher.binpb"):
            self.assertTrue(
                (self.folder / name).read_bytes() == (PACKAGE / "matcher" / name).read_bytes(),
                "the .proto has changed, so run python/generate.py")

    def test_the_manual(self):
        city = run("examples/make_city.py", program=sys.executable).stdout
        self.write("rides.csv", "".join(city.splitlines(keepends=True)[:400]))
        code = "".join(re.findall(r"^```python\n(.*?)^```$", Path("docs/python.md").read_text(),
                                  re.MULTILINE | re.DOTALL))
        with Server() as server:
            self.assertIn("utility:5", self.python(code.replace("127.0.0.1:50051", server.address)))

    def test_a_generated_package_imports_beside_it(self):
        rpc.generate(self.folder)
        (self.folder / "matcher/__init__.py").unlink()  # As protoc leaves it.
        with Server() as server:
            self.assertEqual(self.python(f"""if True:
                from matcher.v1 import matcher_pb2, matcher_pb2_grpc
                from matcher import Client
                print(matcher_pb2.Agent(id="ann").id, Client("{server.address}").list_markets())
                """), "ann []\n")

    def test_http_and_paths_need_only_the_standard_library(self):
        self.write("log.csv", "id,side,arrival_time,value\ns,seller,1,1\nb,buyer,2,5\n")
        with Server("--in-memory", "--http", "127.0.0.1:0") as server:
            lines = self.python(f"""if True:
                import matcher
                run = matcher.replay("log.csv", utility="surplus:0", policy="greedy")
                print(run, matcher.Client("http://{server.http}").list_markets())
                for lacking in (lambda: run.matches, lambda: matcher.Client("{server.address}")):
                    try:
                        lacking()
                    except ImportError as error:
                        print(error)
                """, "-S").splitlines()
        self.assertEqual(lines[0], "<Replay: greedy earns 4> []")
        self.assertIn("pip install pandas", lines[1])
        self.assertIn("pip install grpcio", lines[2])
