"""The ride example, by clients that have no code of ours: curl, grpcurl and npm's Connect."""

import json
import re
import shutil
from pathlib import Path

import rpc
from connect import SERVICE
from nginx import Nginx
from program import ProgramTest, Server, needs_program, run

ROOT = Path(__file__).absolute().parents[3]
RIDE = [
    "ann waits",
    "update: ann rides with sam for 8",
    "event: ann rides with sam for 8",
    "arrival: ann rides with sue for 9",
    "bob withdrew",
    "too late: ann rides with sue for 9",
    "expired: cy",
    "1 of 3 riders matched, total utility 9"]


def node_example(folder):
    """Copies the example into the folder, generates its code as its README does, and gives it."""
    source, copy = ROOT / "examples/node", folder / "examples/node"
    if not shutil.which("node") or not (source / "node_modules/@connectrpc").is_dir():
        raise AssertionError("Node.js or the example's packages are missing; `./dev test` installs "
                             "them")
    copy.mkdir(parents=True)
    for name in ("backend.js", "client.js", "package.json"):
        shutil.copy(source / name, copy)
    (copy / "node_modules").symlink_to((source / "package.json").resolve().parent / "node_modules")
    (folder / "proto").symlink_to(rpc.PROTO_ROOT)
    script = json.loads((copy / "package.json").read_text())["scripts"]["generate"]
    run("-c", f"PATH=$PWD/node_modules/.bin:$PATH; {script}", program="sh", cwd=copy)
    return copy


def curl(url):
    def call(method, request):
        return json.loads(run(
            "-sS", "--fail-with-body", "--noproxy", "*", "--json", json.dumps(request),
            url + SERVICE + method, program="curl").stdout)

    return call


def grpcurl(address):
    def call(method, request):
        return json.loads(run(
            "-plaintext", "-d", json.dumps(request), address, SERVICE[1:] + method,
            program=needs_program("grpcurl"), env={}).stdout)

    return call


def ride(send, market):
    """Does what examples/node/backend.js does, and gives the same lines."""
    def call(method, **fields):
        return send(method, {"market": market, **fields})

    def arrive(name, side, value, **fields):
        return call("Arrive", requestId=name,
                    agent={"id": name, "side": f"SIDE_{side}", "value": value, **fields})

    def first(kind):
        page = call("ReadEvents", kinds=[f"EVENT_KIND_{kind.upper()}"], wait="20s")
        return page["events"][0][kind]

    describe = "{buyerId} rides with {sellerId} for {utility}".format_map
    send("CreateMarket", {"config": {
        "name": market, "utility": {"surplus": {}}, "policy": {"utilityThreshold": {"buyer": 5}}}})
    arrive("sam", "SELLER", 2)
    ann = arrive("ann", "BUYER", 6)
    yield "ann is matched" if "match" in ann else "ann waits"
    match = call("UpdateAgent", token=ann["token"], agent={"id": "ann", "value": 10})["match"]
    yield f"update: {describe(match)}"
    yield f"event: {describe(first('matched'))}"
    call("DeclineMatch", matchId=match["id"], returnBuyer=True)
    yield f"arrival: {describe(arrive('sue', 'SELLER', 1)['match'])}"
    for name, visit in [("bob", arrive("bob", "BUYER", 7)), ("ann", ann)]:
        left = call("Withdraw", agentId=name, token=visit["token"])
        yield f"too late: {describe(left['match'])}" if "match" in left else f"{name} withdrew"
    arrive("cy", "BUYER", 7, ttl="0.1s")
    yield f"expired: {first('expired')['agentId']}"
    yield ("{buyers[matched]} of {buyers[arrived]} riders matched, total utility {totalUtility}"
           .format_map(call("GetStats")))
    call("DeleteMarket")


def assert_all_ride(test, address, url, market):
    """Each client takes its turn with the market, directly and then through nginx."""
    backend = node_example(test.folder) / "backend.js"

    def all_ride(way, address, url):
        def node(*flags):
            return run(backend, "--server", url, "--market", market, *flags,
                       program="node").stdout.splitlines()

        for client, lines in [("curl", lambda: ride(curl(url), market)),
                              ("grpcurl", lambda: ride(grpcurl(address), market)),
                              ("binary Connect", node), ("JSON Connect", lambda: node("--json"))]:
            with test.subTest(client, way=way):
                test.assertEqual(list(lines()), RIDE)

    all_ride("directly", address, url)
    with Nginx(test.folder, address, 60) as for_grpc, Nginx(test.folder, url, 60) as for_http:
        all_ride("through nginx", for_grpc.address, for_http.url)


class RideTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.server = self.enterContext(Server("--in-memory", "--http", "127.0.0.1:0"))

    def test_each_client_rides(self):
        assert_all_ride(self, self.server.address, self.server.url, "rides")

    def test_the_manual_gives_the_answers_that_it_shows(self):
        manual = (ROOT / "docs/http.md").read_text()
        script = "".join(re.findall(r"```sh\n(.*?)```", manual, re.DOTALL))
        output = run("-ec", script.replace("http://127.0.0.1:8080", self.server.url),
                     program="bash", env={"PATH": "/usr/bin:/bin"}).stdout
        answers = [json.loads(line) for line in output.splitlines()]

        def shows(answer, shown):
            if isinstance(shown, dict):
                return all(key in answer and shows(answer[key], shown[key]) for key in shown)
            if isinstance(shown, list):
                return len(answer) == len(shown) and all(map(shows, answer, shown))
            return answer == shown

        blocks = re.findall(r"```json\n(.*?)```", manual, re.DOTALL)
        self.assertGreater(len(blocks), 2)
        for block in blocks:
            self.assertTrue(any(shows(each, json.loads(block)) for each in answers), output)
