"""The manifests, without Kubernetes: the real program runs with their arguments, variables and
mounted files. Each pod has a loopback address in place of 0.0.0.0 and of its name in the DNS."""

import json
import os
import random
import re
import shutil
import signal
import sys
from pathlib import Path

from pods import NAMESPACE, TOKEN, Manifest, new_secrets, request
from program import MATCHER, ProgramTest, run

sys.path.append(str(Path(__file__).absolute().parents[2]))
from tools.cluster.base import Process, wait_for  # noqa: E402
from tools.cluster.postgres import PostgresCluster  # noqa: E402

GREEDY = {"utility": {"surplus": {}}, "policy": {"greedy": {}}}
PASSWORD = "a-password-for-the-tests"
# What the kubelet adds for a service named matcher, if a pod has service links.
LINKS = {"MATCHER_PORT": "tcp://10.0.0.1:50051", "MATCHER_SERVICE_HOST": "10.0.0.1",
         "MATCHER_PORT_8080_TCP": "tcp://10.0.0.1:8080", "MATCHER_SERVICE_PORT_HTTPS": "8080"}


class Pods:
    def setUp(self):
        super().setUp()
        self.manifest = Manifest(self.FILE)
        # The ports are fixed, so another run of this test must get other addresses.
        network = f"127.{random.SystemRandom().randrange(1, 255)}.{os.getpid() % 256}"
        self.hosts = [f"{network}.{2 + index}" for index in range(self.manifest.set["replicas"])]
        self.secrets = new_secrets(self.folder, "127.0.0.1", *self.hosts)

    def start(self, index):
        name, host = f"matcher-{index}", self.hosts[index]
        mounts = self.manifest.mount(self.folder / name, self.secrets)
        own_name = f"{name}.{self.manifest.set['serviceName']}.{NAMESPACE}.svc"
        variables = dict(LINKS)
        for key, value in self.manifest.environment(name, self.secrets).items():
            if value.startswith("/"):
                self.assertTrue(any(Path(value).is_relative_to(mount) for mount in mounts), value)
                value = f"{self.folder / name}{value}"
            variables[key] = value.replace("0.0.0.0", host).replace(own_name, host)
        command = ["env", "-i", *(f"{key}={value}" for key, value in variables.items()),
                   MATCHER, *self.manifest.container["args"]]
        pod = Process(host, command, "HTTP on https://", self.folder / f"{name}.log", False)
        self.addCleanup(pod.stop, signal.SIGKILL)
        pod.start()
        for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
            probe = self.manifest.container[kind]["httpGet"]
            self.assertEqual(probe["scheme"], "HTTPS")
            wait_for(kind, lambda: request(host, self.manifest.ports[probe["port"]],
                                           self.folder / "tls.crt", probe["path"])[0] == 200)
        return pod

    def post(self, pod, method, body, token=TOKEN):
        return request(pod.address, self.manifest.ports["https"], self.folder / "tls.crt",
                       f"/matcher.v1.MatcherService/{method}", body, token)

    def arrive(self, pod, market, side, value):
        body = {"market": market, "requestId": side,
                "agent": {"id": side, "side": side, "value": value}}

        def attempt():
            status, text = self.post(pod, "Arrive", body)
            self.assertIn(status, (200, 503), text)
            return status == 200 and text

        return json.loads(wait_for("an answer", attempt))

    def create(self, pod, market):
        run("apply", self.write("market.json", {"name": market, **GREEDY}),
            "--server", f"{pod.address}:{self.manifest.ports['grpc']}",
            "--tls-ca", self.folder / "tls.crt", env={"MATCHER_TOKEN": TOKEN})

    def test_its_parts_agree(self):
        manifest, container = self.manifest, self.manifest.container
        services = manifest.all("Service")
        self.assertIn(manifest.set["serviceName"], services)
        for service in services.values():
            self.assertEqual(service["selector"], manifest.labels)
            for port in service["ports"]:
                self.assertEqual(manifest.ports[port["targetPort"]], port["port"])
        for owner in (manifest.set, *manifest.all("PodDisruptionBudget").values()):
            self.assertEqual(owner["selector"]["matchLabels"], manifest.labels)
        self.assertEqual(container["image"], ":".join(run("--version").stdout.split()[:2]))
        user = re.search(r"(?m)^USER (\d+):(\d+)$", Path("Containerfile").read_text()).groups()
        security = manifest.pod["securityContext"]
        self.assertEqual((str(security["runAsUser"]), str(security["fsGroup"])), user)
        [drain] = [each["value"] for each in container["env"] if each["name"] == "MATCHER_DRAIN"]
        pause = container["lifecycle"]["preStop"]["exec"]["command"][1] \
            if "lifecycle" in container else 0
        self.assertLess(int(pause) + int(drain.removesuffix("s")),
                        manifest.pod["terminationGracePeriodSeconds"])


class ServerTest(Pods, ProgramTest):
    FILE = "server.yaml"

    def test_a_new_pod_finds_the_agents_of_the_last(self):
        pod = self.start(0)
        self.create(pod, "rides")
        self.assertNotIn("match", self.arrive(pod, "rides", "SIDE_SELLER", 3))
        self.assertEqual(pod.stop(), 0)
        pod = self.start(0)
        self.assertEqual(self.arrive(pod, "rides", "SIDE_BUYER", 10)["match"]["utility"], 7)
        self.assertNotIn("warning", pod.log.read_text())

    def test_sighup_takes_an_updated_secret(self):
        pod, token = self.start(0), "another-token-for-the-tests"
        self.assertEqual([self.post(pod, "ListMarkets", {}, each)[0]
                          for each in (None, token, TOKEN)], [401, 401, 200])
        self.secrets["matcher-tokens"]["tokens"] = f"read {token}\n"
        self.manifest.mount(self.folder / "matcher-0", self.secrets)
        pod.send(signal.SIGHUP)
        wait_for("the new token", lambda: self.post(pod, "ListMarkets", {}, token)[0] == 200)
        self.assertEqual(self.post(pod, "ListMarkets", {})[0], 401)


class ClusterTest(Pods, ProgramTest):
    FILE = "cluster.yaml"

    def start_database(self):
        """It takes only TLS and a password."""
        database = PostgresCluster(MATCHER, self.folder, standby=False)
        self.addCleanup(database.close)
        database.start_store()
        data = database.data_of(database.primary)
        for source, name in (("tls.crt", "server.crt"), ("tls.key", "server.key")):
            os.chown(shutil.copy(self.folder / source, data / name), data.stat().st_uid, -1)
        database.sql(f"ALTER ROLE matcher PASSWORD '{PASSWORD}'")
        (data / "pg_hba.conf").write_text("host all postgres 127.0.0.0/8 trust\n"
                                          "hostssl all matcher 127.0.0.0/8 scram-sha-256\n")
        database.configure(ssl="on")
        self.secrets["matcher-database"] = {
            "url": database.urls.replace("matcher@", f"matcher:{PASSWORD}@") + "\n",
            "ca.crt": self.secrets["matcher-tls"]["ca.crt"]}

    def test_no_agent_is_lost_in_a_rolling_restart(self):
        self.start_database()
        pods = [self.start(index) for index in range(len(self.hosts))]
        markets = [f"city{number}" for number in range(6)]
        for market in markets:
            self.create(pods[0], market)
            self.assertNotIn("match", self.arrive(pods[1], market, "SIDE_SELLER", 3))
        for index, pod in enumerate(pods):
            self.assertNotIn(PASSWORD, Path(f"/proc/{pod.child.pid}/cmdline").read_text())
            self.assertEqual(pod.stop(), 0)
            self.assertNotIn(PASSWORD, pod.log.read_text())
            pods[index] = self.start(index)
        for number, market in enumerate(markets):
            answer = self.arrive(pods[number % len(pods)], market, "SIDE_BUYER", 10)
            self.assertEqual(answer["match"]["utility"], 7)

    def test_a_server_has_a_name_before_it_is_ready(self):
        peers = self.manifest.all("Service")[self.manifest.set["serviceName"]]
        self.assertEqual((peers["clusterIP"], peers["publishNotReadyAddresses"]), ("None", True))
