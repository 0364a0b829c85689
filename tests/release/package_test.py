"""The Debian package, unpacked and used far from the checkout."""

import configparser
import os
import re
import shlex
import tempfile
from pathlib import Path

import logs
from program import ProgramTest, Server, run, run_json


def output(program, *arguments, **options):
    return run(*arguments, program=program, **options).stdout.strip()


class PackageTest(ProgramTest):
    @classmethod
    def setUpClass(cls):
        folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.package = Path(output("packaging/make_deb.sh", os.environ["MATCHER"], folder / "dist"))
        cls.root = folder / "root"
        output("dpkg-deb", "--raw-extract", cls.package, cls.root)
        cls.program = cls.root / "usr/bin/matcher"

    def field(self, name):
        return output("dpkg-deb", "--field", self.package, name)

    def test_one_version_everywhere(self):
        version = re.search('version = "(.+)"', Path("MODULE.bazel").read_text())[1]
        architecture = output("dpkg", "--print-architecture")
        self.assertEqual(self.package.name, f"matcher_{version}_{architecture}.deb")
        self.assertEqual(self.field("Version"), version)
        self.assertRegex(output(self.program, "--version"),
                         rf"^matcher {version}\ninstruction set: \S+\njournal format: 3$")

    def test_it_depends_on_the_owner_of_each_library_and_of_each_command(self):
        dynamic = output("readelf", "--dynamic", self.program)
        self.assertNotRegex(dynamic, "RPATH|RUNPATH")
        depends = {entry.split()[0] for entry in self.field("Depends").split(",")}
        owners = {output("dpkg", "--search", f"*-linux-gnu/{library}").split(":")[0]
                  for library in re.findall(r"Shared library: \[(.+)\]", dynamic)}
        # The unit reloads with kill, which systemd cannot take from a shell.
        self.assertEqual(depends, owners | {"adduser", "procps"})

    def test_the_service_keeps_its_files_and_flags_private(self) -> None:
        unit = configparser.ConfigParser(interpolation=None)
        unit.read(self.root / "lib/systemd/system/matcher.service")
        settings = [unit["Service"][key] for key in ("UMask", "StateDirectoryMode", "LimitCORE")]
        self.assertEqual(settings, ["0077", "0700", "0"])
        self.assertRegex(output("dpkg-deb", "--contents", self.package),
                         r"(?m)^-rw------- root/root .* \./etc/default/matcher$")

    def test_the_manual_links_only_to_what_is_in_the_package(self):
        pages = list((self.root / "usr/share/doc/matcher").rglob("*.md"))
        self.assertGreater(len(pages), 10)
        missing = [(page.name, target) for page in pages
                   for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
                   if not (page.parent / target).exists()]
        self.assertEqual(missing, [])

    def test_the_protos_compile_alone(self):
        protos = self.root / "usr/share/matcher/proto"
        output("protoc", f"-I{protos}", f"--python_out={self.folder}", *protos.rglob("*.proto"))
        self.assertTrue((self.folder / "matcher/v1/matcher_pb2.py").exists())

    def test_it_calibrates_and_then_serves_as_the_unit_says(self):
        elsewhere = {"program": self.program, "cwd": self.folder, "env": {}}
        self.write("log.csv", logs.city())
        calibration = run_json("calibrate", "log.csv", "--utility", "surplus:4", "--policy",
                               "utility", "--out", "market.json", "--report", "report.html",
                               **elsewhere)
        self.assertIn("<svg", (self.folder / "report.html").read_text())

        unit = configparser.ConfigParser(interpolation=None)
        unit.read(self.root / "lib/systemd/system/matcher.service")
        service = unit["Service"]
        self.assertEqual(service["ExecStart"], "/usr/bin/matcher serve $MATCHER_FLAGS")
        self.assertEqual((self.root / "DEBIAN/conffiles").read_text().split(),
                         [service["EnvironmentFile"]])
        defaults = (self.root / service["EnvironmentFile"].lstrip("/")).read_text()
        flags = shlex.split(re.search('^MATCHER_FLAGS="(.*)"$', defaults, re.MULTILINE)[1])
        self.assertEqual(flags, ["--data", "/var/lib/" + service["StateDirectory"],
                                 "--listen", "127.0.0.1:50051"])

        with Server("--data", self.folder / "data", program=self.program) as server:
            run("apply", "market.json", "--server", server.address, **elsewhere)
            [market] = run_json("status", "--server", server.address, **elsewhere)["markets"]
        self.assertEqual(market["policy"], calibration["recommended"]["policy"])
