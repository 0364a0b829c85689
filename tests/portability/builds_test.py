"""Matcher's own tests, built by other compilers, for another CPU and on newer libraries."""

import os
import unittest

import logs
import rpc
from machine import CACHE, CHECKOUT, arm_libraries, conda_prefix, debian_program, output
from program import MATCHER, ProgramTest, Server, run

ORACLE = "//tests/matcher/market:market_test"


def bazel(name, command, *arguments):
    """Each `name` has its own output base, since a change of compiler would empty a shared one."""
    return output("bazel", "--batch", f"--output_base={CACHE}/builds/{name}", command,
                  "--symlink_prefix=/", *arguments, cwd=CHECKOUT)


def everywhere(**variables):
    """Flags that set variables for the search for a compiler and libraries, and for compiling."""
    return [f"--{kind}_env={name}={value}"
            for name, value in variables.items() for kind in ("repo", "action")]


def pass_tests(name, *arguments):
    bazel(name, "test", "--keep_going", "--noshow_progress", "--test_timeout=3600", *arguments)


class CompilerTest(unittest.TestCase):
    def test_gcc_unoptimised(self):
        pass_tests("gcc", "-c", "fastbuild", ORACLE)

    def test_gcc_optimised(self):
        pass_tests("gcc", "-c", "opt", ORACLE)

    def test_clang_unoptimised(self):
        pass_tests("clang", *everywhere(CC=debian_program("clang", "clang")), "-c", "fastbuild",
                   ORACLE)

    def test_clang_optimised(self):
        pass_tests("clang", *everywhere(CC=debian_program("clang", "clang")), "-c", "opt", ORACLE)


class CurrentLibrariesTest(unittest.TestCase):
    @staticmethod
    def flags_for(prefix):
        return [f"--repo_env=PATH={prefix}/bin:{os.environ['PATH']}",
                f"--repo_env=PKG_CONFIG_PATH={prefix}/lib/pkgconfig",
                *everywhere(CPLUS_INCLUDE_PATH=prefix / "include"),
                f"--linkopt=-L{prefix}/lib", f"--linkopt=-Wl,-rpath,{prefix}/lib"]

    def test_the_server_and_the_program(self):
        prefix = conda_prefix("current", "libabseil", "libgrpc", "libprotobuf")
        pass_tests("current", "-c", "fastbuild",
                   "--copt=-DNDEBUG",  # As conda-forge's Abseil is built.
                   *self.flags_for(prefix), "//tests/server/...", "//tests/cli/served:serve_test")

    def test_the_oracle_on_highway(self):
        """It has instruction sets that Debian's lacks."""
        pass_tests("highway", *self.flags_for(conda_prefix("highway", "libhwy")), ORACLE)


class ArmTest(ProgramTest):
    @classmethod
    def setUpClass(cls):
        gcc = debian_program("aarch64-linux-gnu-gcc", "g++-aarch64-linux-gnu")
        qemu = debian_program("qemu-aarch64", "qemu-user")
        root = arm_libraries()
        compiler = CACHE / "arm64/gcc"  # Bazel would point it at this machine's linker.
        compiler.write_text(f'#!/bin/sh\nexec {gcc} -B/usr/aarch64-linux-gnu/bin "$@"\n')
        compiler.chmod(0o755)
        libraries = f"{root}/usr/lib/aarch64-linux-gnu:{root}/lib/aarch64-linux-gnu"
        cls.emulator = f"{qemu} -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH={libraries}"
        cls.flags = [
            *everywhere(CC=compiler, CPLUS_INCLUDE_PATH=root / "usr/include/aarch64-linux-gnu"),
            f"--linkopt=-L{root}/usr/lib/aarch64-linux-gnu",
            f"--linkopt=-Wl,-rpath-link,{libraries}"]

    def program(self):
        bazel("arm", "build", *self.flags, "//cli:matcher")
        binary = f"{bazel('arm', 'info', *self.flags, 'bazel-bin')}/cli/matcher"
        # This CPU has NEON alone. The oracle runs on qemu's default, which has SVE too.
        script = self.write(
            "arm_matcher", f'#!/bin/sh\nexec {self.emulator} -cpu neoverse-n1 {binary} "$@"\n')
        script.chmod(0o755)
        return script

    def test_the_oracle(self):
        pass_tests("arm", *self.flags, f"--run_under={self.emulator}", ORACLE)

    def test_the_same_decisions_as_here(self):
        arm = self.program()
        for text, utility in [(logs.city(2000), "surplus:4"), (logs.vectors(2000), "dot"),
                              (logs.vectors(2000).replace("f3", "value"), "surplus:0.5")]:
            market = [self.write("log.csv", text), "--utility", utility]
            config = self.folder / "market.json"
            run("calibrate", *market, "--policy", "priced", "--out", config)
            policies = ["greedy", "population:9", "utility:1", "batch:7", "last-call:2,1",
                        "adaptive"]
            for call in ([*market, "--deadlines-known", "--policy", *policies],
                         [market[0], "--config", config]):
                matches = run("replay", *call, "--matches", "-").stdout
                self.assertGreater(matches.count("\n"), 300)
                self.assertEqual(run("replay", *call, "--matches", "-", program=arm).stdout,
                                 matches)

    def test_a_data_folder_goes_both_ways(self):
        arm = self.program()
        log = self.write("log.csv", logs.vectors())
        for number, (writer, reader) in enumerate([(arm, MATCHER), (MATCHER, arm)]):
            data = self.folder / f"data{number}"
            seen = []
            for program in (writer, reader):
                with Server("--data", data, program=program) as server:
                    self.assertEqual("NEON" in server.instruction_set.upper(), program == arm)
                    if program == writer:
                        run("replay", log, "--utility", "dot", "--policy", "utility:1",
                            "--server", server.address, "--market", "m")
                    stats = rpc.connect(server.address).GetStats(rpc.pb.GetStatsRequest(market="m"))
                    seen.append((stats, run("export", "m", "--server", server.address).stdout))
            self.assertGreater(seen[0][1].count("matched"), 300)
            self.assertEqual(*seen)
