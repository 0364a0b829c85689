"""The service's C++ tests again, with their client on the HTTP port."""

import os
import re
import unittest

from program import run


class ConnectTest(unittest.TestCase):
    def assert_passes_in(self, codec, tests):
        # Bazel's shards, filter and report are for this program, and not for that one.
        environment = {name: value for name, value in os.environ.items()
                       if not re.match("GTEST_|TEST.*(SHARD|ONLY)|XML_OUTPUT_FILE", name)}
        report = run(f"--gtest_filter={tests}", program="tests/server/server_test",
                     env=environment | {"MATCHER_TEST_CODEC": codec}).stdout
        self.assertIn("[       OK ] StreamsTest.AWatchResumesAnywhere", report)

    def test_binary(self):
        # These call no server, or spend their time on the disk, which no protocol changes.
        self.assert_passes_in("proto", "-Encoding*:LastHour*:Security*:Wire*:Disk*:Format*")

    def test_json(self):
        self.assert_passes_in("json", "Calls*:Streams*")
