"""Reads the Kubernetes manifests, and gives a pod its variables and secrets as the kubelet does."""

import http.client
import json
import re
import ssl
from pathlib import Path

import yaml

from program import TIMEOUT, run

MANIFESTS = Path(__file__).absolute().parents[2] / "packaging/kubernetes"
NAMESPACE = "shop"
TOKEN = "a-token-for-the-tests"


class Manifest:
    def __init__(self, name):
        self.objects = list(yaml.safe_load_all((MANIFESTS / name).read_text()))
        [self.set] = self.all("StatefulSet").values()
        self.labels = self.set["template"]["metadata"]["labels"]
        self.pod = self.set["template"]["spec"]
        [self.container] = self.pod["containers"]
        self.ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}

    def all(self, kind):
        return {each["metadata"]["name"]: each["spec"] for each in self.objects
                if each["kind"] == kind}

    def environment(self, pod, secrets):
        fields = {"metadata.name": pod, "metadata.namespace": NAMESPACE}
        values = {}
        for entry in self.container["env"]:
            source = entry.get("valueFrom", {})
            if key := source.get("secretKeyRef"):
                value = secrets[key["name"]][key["key"]]
            elif source:
                value = fields[source["fieldRef"]["fieldPath"]]
            else:
                value = re.sub(r"\$\((\w+)\)", lambda name: values[name[1]], entry["value"])
            values[entry["name"]] = value
        return values

    def mount(self, root, secrets):
        """Makes the volumes under `root`, and gives their paths in the container."""
        volumes = {volume["name"]: volume for volume in self.pod["volumes"]}
        volumes |= {claim["metadata"]["name"]: {}
                    for claim in self.set.get("volumeClaimTemplates", [])}
        for mount in self.container["volumeMounts"]:
            folder = root / mount["mountPath"].lstrip("/")
            folder.mkdir(parents=True, exist_ok=True)
            if secret := volumes[mount["name"]].get("secret"):
                write_secret(folder, secret, secrets[secret["secretName"]])
            else:
                # This is what fsGroup does to a writable volume, each time that it is mounted.
                for path in (folder, *folder.rglob("*")):
                    path.chmod(path.stat().st_mode | (0o2770 if path.is_dir() else 0o660))
        return [mount["mountPath"] for mount in self.container["volumeMounts"]]


def write_secret(folder, volume, contents):
    """Each file is a link through ..data, which the kubelet turns to a new folder at an update."""
    version = folder / f"..{len(list(folder.iterdir()))}"
    version.mkdir()
    folder.chmod(0o3777)
    for item in volume.get("items", [{"key": key, "path": key} for key in contents]):
        name = item["path"]
        (version / name).write_text(contents[item["key"]])
        (version / name).chmod(volume.get("defaultMode", 0o644) | 0o440)
        if not (folder / name).is_symlink():
            (folder / name).symlink_to(f"..data/{name}")
    (folder / "..data_tmp").symlink_to(version.name)
    (folder / "..data_tmp").replace(folder / "..data")


def new_secrets(folder, *addresses):
    """Tokens, and a certificate for these addresses. It signs itself, and is also in `folder`."""
    certificate, key = folder / "tls.crt", folder / "tls.key"
    run("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=matcher", "-keyout", key, "-out", certificate, "-addext",
        "subjectAltName=" + ",".join(f"IP:{address}" for address in addresses), program="openssl")
    return {"matcher-tls": {"tls.crt": certificate.read_text(), "tls.key": key.read_text(),
                            "ca.crt": certificate.read_text()},
            "matcher-tokens": {"tokens": f"admin {TOKEN}\n"}}


def request(host, port, authority, path, body=None, token=None):
    """A GET, or with a body a POST, over TLS. Gives the status and the text."""
    headers = {} if body is None else {"Content-Type": "application/json"}
    if token:
        headers["Authorization"] = f"Bearer {token}"
    connection = http.client.HTTPSConnection(
        host, port, timeout=TIMEOUT, context=ssl.create_default_context(cafile=authority))
    try:
        connection.request("GET" if body is None else "POST", path,
                           None if body is None else json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()
