"""Runs the unittest cases in the given files, and reports each to Bazel as JUnit XML.

Without Bazel:
  MATCHER=bazel-bin/cli/matcher python3 tests/support/runner.py tests/cli/offline/replay_test.py
"""

import faulthandler
import importlib
import os
import re
import signal
import sys
import time
import unittest
from pathlib import Path
from xml.etree import ElementTree

# No test forks, so gRPC need not be ready for that.
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
# When Bazel ends a test that hangs, this shows where.
faulthandler.register(signal.SIGTERM, chain=True)


class TimedResult(unittest.TextTestResult):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.seconds = {}

    def startTest(self, test):
        super().startTest(test)
        self.started = time.monotonic()

    def stopTest(self, test):
        super().stopTest(test)
        self.seconds[test.id()] = time.monotonic() - self.started


def junit(result):
    suite = ElementTree.Element("testsuite", name="unittest")
    cases = {}

    def case(name):
        if name not in cases:
            group, _, method = name.rpartition(".")
            cases[name] = ElementTree.SubElement(
                suite, "testcase", classname=group, name=method,
                time=f"{result.seconds.get(name, 0):.3f}")
        return cases[name]

    for name in result.seconds:
        case(name)
    outcomes = {"failure": result.failures, "error": result.errors, "skipped": result.skipped}
    for tag, entries in outcomes.items():
        for test, text in entries:
            owner = getattr(test, "test_case", test)  # A subtest counts towards its test.
            # XML cannot hold control codes.
            text = re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff]", "?", text)
            ElementTree.SubElement(case(owner.id()), tag).text = text
    suite.set("tests", str(len(cases)))
    root = ElementTree.Element("testsuites")
    root.append(suite)
    return ElementTree.ElementTree(root)


def cases_of(suite):
    for test in suite:
        yield from cases_of(test) if isinstance(test, unittest.TestSuite) else [test]


def main():
    loader = unittest.TestLoader()
    if wanted := os.environ.get("TESTBRIDGE_TEST_ONLY"):
        loader.testNamePatterns = [f"*{part}*" for part in wanted.split(",")]
    suite = unittest.TestSuite()
    # The cluster's tests build on those of one server.
    sys.path.append(str(Path(__file__).absolute().parents[1] / "cli/served"))
    for path in map(Path, sys.argv[1:]):
        sys.path.insert(0, str(path.parent.absolute()))
        suite.addTest(loader.loadTestsFromModule(importlib.import_module(path.stem)))
    if not wanted and suite.countTestCases() == 0:
        sys.exit("found no test")
    if shards := int(os.environ.get("TEST_TOTAL_SHARDS", 0)):
        Path(os.environ["TEST_SHARD_STATUS_FILE"]).touch()
        suite = unittest.TestSuite(
            list(cases_of(suite))[int(os.environ["TEST_SHARD_INDEX"])::shards])
    result = unittest.TextTestRunner(verbosity=2, resultclass=TimedResult).run(suite)
    if report := os.environ.get("XML_OUTPUT_FILE"):
        junit(result).write(report, encoding="utf-8", xml_declaration=True)
    sys.exit(0 if result.wasSuccessful() else 1)


if __name__ == "__main__":
    main()
