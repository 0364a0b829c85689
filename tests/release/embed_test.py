"""Builds examples/embed outside the checkout, as docs/embedding.md tells a user to."""

import hashlib
import math
import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
MANUAL = (CHECKOUT / "docs/embedding.md").read_text()
MACRO = 'load("@matcher//third_party:dependencies.bzl", "matcher_dependencies")\n'

# As on a machine that has only the library's own packages.
PKG_CONFIG = """#!/bin/sh
case "$*" in *absl_*|*libhwy*) exec /usr/bin/pkg-config "$@" ;; esac
echo "not installed: $*" >&2
exit 1
"""


def output(*command, **options):
    process = subprocess.run(command, capture_output=True, text=True, **options)
    if process.returncode != 0:
        raise AssertionError(f"{command} failed:\n{process.stdout}{process.stderr}")
    return process.stdout.strip()


def snippet(rule, **fields):
    """The manual's WORKSPACE text for a rule, with other values for some fields."""
    [text] = [block for block in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
              if f"\n{rule}(" in block]
    for name, value in fields.items():
        text, count = re.subn(f'{name} = ".*"', f'{name} = "{value}"', text)
        assert count == 1, f"{rule} has no {name}"
    return text


def listed(heading):
    """What the manual's table under a heading names in its first column."""
    section = MANUAL.split(f"# {heading}\n")[1].split("\n#")[0]
    return {name for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
            for name in re.findall("`(.*?)`", cell)}


class EmbedTest(unittest.TestCase):
    """The tests share one workspace, so that the library compiles once."""

    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.source = cls.folder / "source"
        git = ["git", "-c", "safe.directory=*", "-c", "user.name=test", "-c", "user.email=", "-C"]
        for name in output(*git, CHECKOUT, "ls-files", "-co", "--exclude-standard").splitlines():
            if (CHECKOUT / name).is_file():
                (cls.source / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(CHECKOUT / name, cls.source / name)
        archive = cls.folder / "matcher.tar.gz"
        for step in (["init"], ["add", "."], ["commit", "-m", "All"],
                     ["archive", "-o", archive, "HEAD"]):
            output(*git, cls.source, *step)
        cls.from_archive = snippet("http_archive", url=archive.as_uri(),
                                   sha256=hashlib.sha256(archive.read_bytes()).hexdigest())
        cls.from_git = snippet("git_repository", remote=cls.source.as_uri(),
                               commit=output(*git, cls.source, "rev-parse", "HEAD"))

        cls.workspace = shutil.copytree(cls.source / "examples/embed", cls.folder / "workspace")
        tools = cls.folder / "tools"
        tools.mkdir()
        (tools / "pkg-config").write_text(PKG_CONFIG)
        (tools / "pkg-config").chmod(0o755)
        cls.options = {"cwd": cls.workspace,
                       "env": {"PATH": f"{tools}:{os.environ['PATH']}", "HOME": str(cls.folder)}}
        cls.command = ["bazel", f"--output_user_root={cls.folder}/bazel", "--max_idle_secs=120"]
        cls.addClassCleanup(cls.bazel, "shutdown")

    @classmethod
    def bazel(cls, command, *arguments):
        # Optimising would take most of the time.
        quick = [f"--disk_cache={cls.folder}/cache", "--copt=-O0"] * (command in ("build", "run"))
        return output(*cls.command, command, *quick, *arguments, **cls.options)

    def depend(self, rules):
        (self.workspace / "WORKSPACE").write_text(f"{rules}\n{MACRO}\nmatcher_dependencies()\n")

    def assert_rides(self):
        lines = self.bazel("run", "//:rides").splitlines()
        km_per_degree = 6371.0088 * math.pi / 180
        self.assertEqual(lines[-2:], [
            f"30 s: ann rides with sue for {15 - 4 * 0.005 * km_per_degree:g}",
            f"40 s: bob rides with sam for {12 - 4 * 0.01 * km_per_degree:g}"])
        return lines[:-2]

    def test_from_an_archive(self):
        self.depend(self.from_archive)
        self.assertEqual(self.assert_rides(), [])
        greedy, tuned = re.findall(r"(\S+) earns (\d+)", self.bazel("run", "//:tutors"))
        self.assertEqual((greedy[0], tuned[0].split(":")[0]), ("greedy", "utility"))
        self.assertGreater(int(tuned[1]), 1.2 * int(greedy[1]))

        # The system's headers are there all the same, so see what the compiler has read.
        records = list((self.workspace / "bazel-bin").resolve().rglob("*.d"))
        self.assertGreater(len(records), 20)
        for record in records:
            self.assertNotRegex(record.read_text(), "grpc|protobuf|sqlite|nats", record)
        self.assertNotRegex(output("ldd", self.workspace / "bazel-bin/tutors"), "grpc|protobuf")

    def test_the_kernels_agree_on_highways_dispatch_tables(self):
        """Unoptimised, each has a copy of the function that indexes them, and one is linked."""
        self.depend(self.from_archive)
        self.bazel("build", "//:rides")
        section = ".text._ZNK3hwy12ChosenTarget8GetIndexEv"
        copies = [output("readelf", "-x", section, path)
                  for path in (self.workspace / "bazel-bin").resolve().rglob("*.o")]
        copies = [copy for copy in copies if section in copy]
        self.assertGreater(len(copies), 1)
        self.assertEqual(len(set(copies)), 1)

    def test_from_a_git_url(self):
        self.depend(self.from_git)
        self.assertEqual(self.assert_rides(), [])

    def test_as_it_stands(self):
        shutil.copy(self.source / "examples/embed/WORKSPACE", self.workspace)
        rules = (self.workspace / "WORKSPACE").read_text()
        path = (self.source / "examples/embed" / re.search('path = "(.*)"', rules)[1]).resolve()
        (self.workspace / "WORKSPACE").write_text(re.sub('path = ".*"', f'path = "{path}"', rules))
        self.assertEqual(self.assert_rides(), [])

    def own_abseil(self, name):
        """The rule for an Abseil that announces itself in each program that links it."""
        self.depend(self.from_archive)
        self.bazel("fetch", "@abseil-cpp//absl/status")
        folder = self.folder / name
        shutil.copytree(Path(self.bazel("info", "output_base"), "external/abseil-cpp"), folder)
        (folder / "WORKSPACE").write_text("")
        (folder / "absl/status/own.cc").write_text(
            '#include <cstdio>\nconst int announced = std::puts("own Abseil");\n')
        build = folder / "absl/status/BUILD.bazel"
        build.write_text(build.read_text().replace(
            'name = "status",', 'name = "status", srcs = ["own.cc"], alwayslink = True,'))
        return f'local_repository(name = "{name}", path = "{folder}")\n'

    def test_the_consumers_abseil_wins(self):
        self.depend(self.own_abseil("abseil-cpp") + self.from_archive)
        self.assertEqual(self.assert_rides(), ["own Abseil"])

    def test_the_consumers_abseil_may_have_another_name(self):
        mapping = re.search("`(repo_mapping = .*?)`", MANUAL)[1]
        self.depend(self.own_abseil("com_google_absl") + self.from_archive.replace(
            'name = "matcher",', f'name = "matcher", {mapping},'))
        used = self.bazel("query", "deps(//:tutors)", "--noimplicit_deps")
        self.assertIn("@com_google_absl//absl/status:own.cc", used)
        self.assertNotIn("@abseil-cpp", used)

    def test_only_the_listed_headers_can_be_included(self):
        self.depend(self.from_archive)
        headers = self.bazel(
            "cquery", "@matcher//matcher + @matcher//matcher/calibration", "--output=starlark",
            "--starlark:expr=providers(target)['CcInfo'].compilation_context.headers.to_list()")
        self.assertEqual(set(re.findall(r"matcher/(?:\w+/)*\w+\.h", headers.replace(
            "external/matcher/", ""))), listed("Headers"))

        (self.workspace / "nosy").mkdir()
        (self.workspace / "nosy/nosy.cc").write_text('#include "matcher/base/random.h"\n')
        (self.workspace / "nosy/BUILD").write_text(
            'cc_library(name = "nosy", srcs = ["nosy.cc"], deps = ["@matcher//matcher"])')
        with self.assertRaisesRegex(AssertionError, "matcher/base/random.h"):
            self.bazel("build", "//nosy")

    def test_only_the_listed_targets_are_visible(self):
        self.depend(self.from_archive)
        # Not from the root package, which Bazel 4's query takes for Matcher's own.
        (self.workspace / "outsider").mkdir()
        (self.workspace / "outsider/BUILD").write_text(
            'filegroup(name = "outsider", srcs = ["@matcher//:manual"])')
        with self.assertRaisesRegex(AssertionError, "'@matcher//:manual' is not visible"):
            self.bazel("build", "//outsider")

        # Loading every package takes every library, so this needs the real pkg-config.
        # Bazel 4 takes a config_setting for public, whatever it says.
        visible = output(*self.command, "query",
                         'kind("rule|source file", visible(//outsider, @matcher//...:*))'
                         " except kind(config_setting, @matcher//...)",
                         cwd=self.workspace, env=self.options["env"] | {"PATH": os.environ["PATH"]})
        self.assertEqual(set(visible.split()), {
            label if ":" in label else f"{label}:{label.rsplit('/', 1)[1]}"
            for label in listed("Targets")})
