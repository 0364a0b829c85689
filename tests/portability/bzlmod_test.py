"""Consumers of Matcher's modules on conda-forge's Bazel, as docs/embedding.md describes them."""

import json
import os
import re
import shutil
import tempfile
import unittest
from pathlib import Path

from machine import CHECKOUT, conda_prefix, output
from stand_ins import dependencies, write_registry

LIBRARY = CHECKOUT / "MODULE.bazel"
SERVICE = CHECKOUT / "bazel/matcher_service/MODULE.bazel"
CLIENT = """#include <iostream>
#include "matcher/v1/matcher.grpc.pb.h"
int main() { std::cout << matcher::v1::MatcherService::service_full_name(); }
"""


def manuals_lines(module):
    """The manual's MODULE.bazel text for a module, pointed at this checkout."""
    blocks = re.findall(r"```python\n(.*?)```", (CHECKOUT / "docs/embedding.md").read_text(), re.S)
    [text] = [block for block in blocks if block.startswith(f'bazel_dep(name = "{module}"')]
    return text.replace("/path/to/matcher", str(CHECKOUT))


class Consumer:
    def setUp(self):
        self.prefix = conda_prefix(f"bazel-{self.VERSION}", f"bazel={self.VERSION}")
        [self.installation] = {file.parent for file in
                               self.prefix.glob("share/bazel/install/*/build-label.txt")}
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.workspace = shutil.copytree(CHECKOUT / "examples/embed", self.folder / "workspace",
                                         ignore=shutil.ignore_patterns("bazel-*"))

    def depend_on(self, *modules):
        rules_cc = dict(dependencies(LIBRARY))["rules_cc"]
        (self.workspace / "MODULE.bazel").write_text(
            "".join(map(manuals_lines, modules))
            + f'bazel_dep(name = "rules_cc", version = "{rules_cc}")\n')

    def bazel(self, registry, command, *arguments):
        if command != "mod":  # The sandbox hides /tmp, where the checkout may be.
            arguments = ("--sandbox_add_mount_pair=/tmp", *arguments)
        # Conda's Bazel finds its libraries only from within its own prefix.
        return output(self.prefix / "bin/bazel-real", "--batch", "--nosystem_rc", "--nohome_rc",
                      f"--output_user_root={self.prefix}/share/bazel",
                      f"--output_base={self.folder}/output", command, f"--registry={registry}",
                      "--lockfile_mode=off", *self.FLAGS, *arguments, cwd=self.workspace,
                      env=os.environ | {"JAVA_HOME": f"{self.prefix}/lib/jvm"})

    def stand_ins(self, *module_files):
        return write_registry(self.folder / "registry", self.installation, module_files)

    def test_the_library_builds_with_only_its_own_dependencies(self):
        self.depend_on("matcher")
        registry = self.stand_ins(LIBRARY)
        self.assertFalse((self.folder / "registry/modules/grpc").exists())
        self.bazel(registry, "build", "--cxxopt=-std=c++20", "//:rides", "//:tutors")
        self.assertIn("30 s: ann rides with sue", output(self.workspace / "bazel-bin/rides"))
        self.assertRegex(output(self.workspace / "bazel-bin/tutors"), r"utility:\S+ earns \d+")

    def test_the_real_registry_resolves_each_module(self):
        registry = os.environ.get("BAZEL_REGISTRY")
        if not registry:
            self.skipTest("set BAZEL_REGISTRY to the URL of the Bazel Central Registry, "
                          "or to file:// and the path of a clone")

        def resolved(repository):
            return json.loads(self.bazel(registry, "mod", "dump_repo_mapping", repository))

        self.depend_on("matcher")
        self.assertEqual({"abseil-cpp", "grpc"} & set(resolved(resolved("")["matcher"])),
                         {"abseil-cpp"})
        self.depend_on("matcher", "matcher_service")
        self.assertLessEqual({"grpc", "sources"}, set(resolved(resolved("")["matcher_service"])))
        shutil.copy(LIBRARY, self.workspace)
        self.assertLessEqual({"grpc", "googletest", "lookup_peers"}, set(resolved("")))


class Bazel9Test(Consumer, unittest.TestCase):
    VERSION = "9.0.0"
    FLAGS = ["--incompatible_autoload_externally="]


class Bazel7Test(Consumer, unittest.TestCase):
    VERSION = "7.7.1"
    FLAGS = ["--noenable_workspace"]

    def test_the_service_module_gives_the_api_and_the_program(self):
        self.depend_on("matcher", "matcher_service")
        registry = self.stand_ins(SERVICE)
        (self.workspace / "client.cc").write_text(CLIENT)
        with open(self.workspace / "BUILD.bazel", "a") as build:
            build.write('cc_binary(name = "client", srcs = ["client.cc"], '
                        'deps = ["@matcher_service//:matcher_cc_grpc"])\n')
        self.assertEqual(self.bazel(registry, "run", "--cxxopt=-std=c++20", "//:client"),
                         "matcher.v1.MatcherService")
        self.bazel(registry, "build", "--nobuild", "@matcher_service//:matcher")


class ModulesTest(unittest.TestCase):
    def test_both_name_the_same_versions(self):
        library = LIBRARY.read_text()
        versions = dict(re.findall(r'name = "(\S+)",\s+version = "(\S+)"', library))
        self.assertGreater(len(dependencies(SERVICE)), 10)
        for name, version in dependencies(SERVICE):
            self.assertEqual(version, versions[name], name)
