"""Builds the Containerfile with buildah, and runs the image in a chroot.

It needs root and Debian's mirror, but no registry: the base is made with debootstrap. Each
container has its own processes, mounts and network, which is nothing but loopback.
"""

import json
import os
import shlex
import shutil
import signal
import sys
import tempfile
import unittest
from pathlib import Path

from machine import CACHE, CHECKOUT, debian_program, output
from program import MATCHER, ProgramTest, run

sys.path += [str(CHECKOUT), str(CHECKOUT / "tests/release")]
from pods import TOKEN, Manifest, new_secrets  # noqa: E402
from tools.cluster.base import Process, wait_for  # noqa: E402

MARKET = {"name": "rides", "utility": {"surplus": {}}, "policy": {"greedy": {}}}


def base_system():
    root = CACHE / "bookworm"
    if not (root / ".installed").exists():
        shutil.rmtree(root, ignore_errors=True)
        root.mkdir(parents=True)
        output(debian_program("debootstrap", "debootstrap"), "--variant=minbase", "bookworm", root)
        for package in root.glob("var/cache/apt/archives/*.deb"):
            package.unlink()
        (root / ".installed").touch()
    return root


class ImageTest(ProgramTest):
    @classmethod
    def setUpClass(cls):
        if os.geteuid() != 0:
            raise unittest.SkipTest("only root can run debootstrap and chroot")
        work = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        debian_program("ip", "iproute2")
        buildah = [debian_program("buildah", "buildah"), f"--root={work}/storage",
                   f"--runroot={work}/run", "--storage-driver=vfs"]
        base = output(*buildah, "from", "scratch")
        output(*buildah, "add", base, base_system(), "/")
        output(*buildah, "commit", "--rm", base, "localhost/base")

        context = work / "context"
        shutil.copytree(CHECKOUT / "packaging", context / "packaging")
        for name in ("Containerfile", ".dockerignore"):
            shutil.copy(CHECKOUT / name, context)
        output("packaging/make_deb.sh", MATCHER, context / "dist", cwd=CHECKOUT)
        output(*buildah, "build", "--format=docker", "--isolation=chroot", "--pull-never",
               "--build-arg=BASE=localhost/base", "--tag=localhost/matcher", context)
        cls.image = json.loads(output(*buildah, "inspect", "localhost/matcher"))["Docker"]["config"]
        cls.root = Path(output(*buildah, "mount",
                               output(*buildah, "from", "--pull-never", "localhost/matcher")))
        sizes = [int(output("du", "-sm", each).split()[0]) for each in (cls.root, base_system())]
        print(f"The image has {sizes[0]} MiB, and its base {sizes[1]} MiB.")

    def container(self, arguments, variables=None, mounts=None):
        """Not yet started. Its root is read-only, and it has no capability."""
        volumes = self.folder / "volumes"
        mounts = dict(mounts or {})
        for path in self.image["Volumes"].keys() - mounts.keys():
            mounts[path] = volumes / Path(path).name
            if not mounts[path].exists():  # An engine fills a new volume from the image.
                volumes.mkdir(exist_ok=True)
                output("cp", "-a", f"{self.root}{path}", mounts[path])
        user, group = self.image["User"].split(":")
        self.as_user = [
            "setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups", "--no-new-privs",
            "--bounding-set=-all", "--pdeathsig=KILL",
            "env", "-i", "-C", self.image["WorkingDir"], *self.image["Env"],
            *(f"{name}={value}" for name, value in (variables or {}).items())]
        steps = [["ip", "link", "set", "lo", "up"],
                 *(["mkdir", "-p", f"{self.root}{path}"] for path in mounts),
                 ["mount", "--bind", "-o", "ro", self.root, self.root],
                 ["mount", "-t", "proc", "proc", self.root / "proc"],
                 *(["mount", "--bind", source, f"{self.root}{path}"]
                   for path, source in mounts.items()),
                 ["exec", "chroot", self.root, *self.as_user,
                  *self.image["Entrypoint"], *arguments]]
        return ["unshare", "--mount", "--pid", "--net", "--kill-child", "sh", "-ec",
                "\n".join(shlex.join(map(str, step)) for step in steps)]

    def start(self, *arguments):
        server = Process("", self.container(*arguments), "HTTP on", self.folder / "log", False)
        self.addCleanup(server.stop, signal.SIGKILL)
        server.start()
        self.pid = int(output("pgrep", "--parent", server.child.pid))
        self.inside(*self.image["Healthcheck"]["Test"][1:])
        return server

    def inside(self, *command, token="", **options):
        return run(f"--target={self.pid}", "--mount", "--pid", "--net", "--root", *self.as_user,
                   f"MATCHER_TOKEN={token}", *command, program="nsenter", **options).stdout

    def stop(self, server):
        os.kill(self.pid, signal.SIGTERM)
        wait_for("the container to end", lambda: not server.running)
        self.assertEqual(server.child.returncode, 0)

    def test_by_default_it_does_not_serve_and_says_what_it_needs(self):
        unshare, *arguments = self.container(self.image["Cmd"])
        self.assertRegex(run(*arguments, program=unshare, status=2).stderr,
                         "--tls-cert.*--tokens.*--insecure")

    def test_it_runs_as_no_root_and_keeps_its_markets_on_the_volume(self):
        server = self.start(self.image["Cmd"], {"MATCHER_INSECURE": "true"})
        self.assertRegex(self.inside("cat", "/proc/1/status"), r"Uid:(\t10001){4}")
        self.inside("matcher", "apply", "-", stdin=json.dumps(MARKET))
        self.stop(server)
        server = self.start(["serve", "--insecure", "--http", "0.0.0.0:9000"])
        self.assertIn("rides", self.inside("matcher", "status"))
        self.stop(server)

    def test_it_runs_as_the_manifest_of_one_server_says(self):
        manifest, secrets = Manifest("server.yaml"), new_secrets(self.folder, "127.0.0.1")
        pod = self.folder / "pod"
        mounts = {path: f"{pod}{path}" for path in manifest.mount(pod, secrets)}
        output("chgrp", "-hR", manifest.pod["securityContext"]["fsGroup"], pod)
        server = self.start(manifest.container["args"],
                            manifest.environment("matcher-0", secrets), mounts)
        status = ["matcher", "status", "--tls-ca", "/etc/matcher/tls/ca.crt"]
        self.inside(*status, status=1)
        self.assertIn("no markets", self.inside(*status, token=TOKEN))
        self.inside("sh", "-c", "kill -HUP 1")
        wait_for("the reload", lambda: "certificates again" in server.log.read_text())
        self.inside(*Manifest("cluster.yaml").container["lifecycle"]["preStop"]["exec"]["command"])
        self.stop(server)
