"""The example backends in Python and Node.js, against real servers."""

import importlib.util
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import grpc
import rpc
from nginx import Nginx
from program import TIMEOUT, ProgramTest, Server, run, run_json
from rpc import pb

EXAMPLES = Path(__file__).absolute().parents[2] / "examples"
RIDES = {"name": "rides", "utility": {"surplus": {}}, "policy": {"greedy": {}}}
LIFE_CYCLE = [
    "ann waits",
    "update: ann rides with sam for 8",
    "event: ann rides with sam for 8",
    "arrival: ann rides with sue for 9",
    "bob withdrew",
    "too late: ann rides with sue for 9",
    "expired: cy",
    "1 of 3 riders matched, total utility 9"]
EVENING = [
    "1 position came too late",
    "sam is offered ann",
    "sam did not answer",
    "sue is offered ann",
    "ann has cancelled on sue",
    "sue is too late",
    "sue is offered bob",
    "sue accepts",
    "1 of 2 riders matched, 1 offer timed out"]


class BackendTest(ProgramTest):
    def assert_life_cycle(self, lines, program, *arguments, **options):
        with Server() as server:
            process = run(*arguments, "--server", server.address, program=program, **options)
            self.assertEqual(run_json("status", "--server", server.address)["markets"], [])
        self.assertEqual(process.stdout.splitlines(), lines)

    def rides_server(self, **options):
        config = self.write("market.json", RIDES)
        return Server("--data", self.folder / "data", "--config", config, **options)

    def recreate_rides(self, server):
        """The new market gets further than the old one."""
        stub = rpc.connect(server.address)
        stub.DeleteMarket(pb.DeleteMarketRequest(market="rides"))
        stub.CreateMarket(pb.CreateMarketRequest(config=RIDES))
        for name in "xyz":
            stub.Arrive(pb.ArriveRequest(market="rides", agent={"id": name, "side": pb.SIDE_BUYER}))


class PythonTest(BackendTest):
    BACKEND = EXAMPLES / "python/backend.py"

    def setUp(self):
        super().setUp()
        spec = importlib.util.spec_from_file_location("backend", self.BACKEND)
        self.backend = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(self.backend)

    def connect(self, server):
        channel = self.enterContext(self.backend.connect(server.address))
        return rpc.pb_grpc.MatcherServiceStub(channel)

    def arrive(self, method, name):
        return self.backend.write(method, pb.ArriveRequest(
            market="rides", agent={"id": name, "side": pb.SIDE_BUYER}))

    def test_the_life_cycle(self):
        rpc.generate(self.folder)
        self.assert_life_cycle(EVENING, sys.executable, "-B", self.BACKEND,
                               env=os.environ | {"PYTHONPATH": str(self.folder)})

    def test_a_write_and_a_watch_outlast_a_crash(self):
        with self.rides_server() as first:
            stub = self.connect(first)
            events = self.backend.watch(stub, "rides")
            self.arrive(stub.Arrive, "before")
            self.assertEqual(next(events).arrived.visit.agent.id, "before")
            first.stop(signal.SIGKILL)
        writer = threading.Thread(target=self.arrive, args=[stub.Arrive, "during"], daemon=True)
        writer.start()
        with self.rides_server(listen=first.address):
            writer.join(TIMEOUT)
            self.arrive(stub.Arrive, "after")
            self.assertEqual([next(events).arrived.visit.agent.id for _ in range(2)],
                             ["during", "after"])
            events.close()

    def test_a_watch_outlasts_the_timeout_of_nginx(self):
        with self.rides_server() as server, Nginx(self.folder, server.address, 1) as proxy:
            events, heard = self.backend.watch(self.connect(proxy), "rides"), []
            watcher = threading.Thread(
                target=lambda: heard.extend(next(events).sequence for _ in range(2)), daemon=True)
            watcher.start()
            stub = self.connect(server)
            self.arrive(stub.Arrive, "before")
            proxy.await_timeouts(2)
            self.arrive(stub.Arrive, "after")
            watcher.join(TIMEOUT)
            self.assertEqual(heard, [1, 2])
            events.close()

    def test_a_watch_does_not_resume_on_another_market_of_the_name(self):
        with self.rides_server() as first:
            stub = self.connect(first)
            events = self.backend.watch(stub, "rides")
            self.arrive(stub.Arrive, "before")
            self.assertEqual(next(events).sequence, 1)
            first.stop(signal.SIGKILL)
        with self.rides_server() as elsewhere:
            self.recreate_rides(elsewhere)
        with self.rides_server(listen=first.address), self.assertRaises(grpc.RpcError) as caught:
            next(events)
        self.assertEqual(caught.exception.code(), grpc.StatusCode.NOT_FOUND)

    def test_a_write_whose_answers_are_lost_happens_once(self):
        losses = [grpc.StatusCode[name]
                  for name in ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED",
                               "RESOURCE_EXHAUSTED", "INTERNAL", "UNKNOWN")]

        def lossy(request):
            answer = stub.Arrive(request)
            if not losses:
                return answer
            code, error = losses.pop(), grpc.RpcError()
            error.code = lambda: code
            raise error

        with self.rides_server() as server:
            stub = self.connect(server)
            self.assertEqual(self.arrive(lossy, "ann").token, 1)


class NodeTest(BackendTest):
    FOLDER = EXAMPLES / "node"
    PRELUDE = """
        import { once } from "node:events";
        import { status } from "@grpc/grpc-js";
        import { connect, watch, write } from "./client.js";
        const stub = connect(process.argv[1]);
        const say = (...values) => console.log(JSON.stringify(values));
        const arrive = (id) =>
            write(stub, "arrive", { market: "rides", agent: { id, side: "SIDE_BUYER" } });
        """

    def setUp(self):
        super().setUp()
        if not shutil.which("node") or not (self.FOLDER / "node_modules/@grpc").is_dir():
            self.fail("Node.js or the example's packages are missing; `./dev test` installs them")

    def start(self, server, script):
        """Runs JavaScript that uses client.js. Its `say` is what `hear` returns."""
        self.node = self.enterContext(subprocess.Popen(
            ["node", "--input-type=module", "--eval", self.PRELUDE + script, server.address],
            cwd=self.FOLDER, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0))
        self.addCleanup(self.node.kill)

    def hear(self):
        ready, _, _ = select.select([self.node.stdout], [], [], TIMEOUT)
        line = self.node.stdout.readline() if ready else b""
        self.assertTrue(line, "the script ended or hung")
        return json.loads(line)

    def test_the_life_cycle(self):
        self.assert_life_cycle(LIFE_CYCLE, "node", self.FOLDER / "backend.js")

    def test_a_write_and_a_watch_outlast_a_crash(self):
        with self.rides_server() as first:
            self.start(first, """
                const watching = (async () => {
                  for await (const { sequence, arrived } of watch(stub, "rides")) {
                    say(sequence, arrived.visit.agent.id);
                    if (arrived.visit.agent.id === "after") break;
                  }
                })();
                await arrive("before");
                await once(process.stdin.resume(), "end");
                const during = arrive("during");
                say("writing");
                await during;
                await arrive("after");
                await watching;
                """)
            self.assertEqual(self.hear(), ["1", "before"])
            first.stop(signal.SIGKILL)
        self.node.stdin.close()
        self.assertEqual(self.hear(), ["writing"])
        with self.rides_server(listen=first.address):
            self.assertEqual([self.hear(), self.hear()], [["2", "during"], ["3", "after"]])
            self.assertEqual(self.node.wait(TIMEOUT), 0)  # No call is left to keep it alive.

    def test_a_write_whose_answers_are_lost_happens_once(self):
        with self.rides_server() as server:
            self.start(server, """
                const losses = [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.CANCELLED,
                                status.RESOURCE_EXHAUSTED, status.INTERNAL, status.UNKNOWN];
                const send = stub.arrive.bind(stub);
                stub.arrive = (request, metadata, done) => send(request, metadata, (...result) =>
                    losses.length ? done({ code: losses.pop() }) : done(...result));
                say((await arrive("ann")).token, losses);
                await arrive("ann").catch((error) => say(status[error.code]));
                """)
            self.assertEqual(self.hear(), ["1", []])
            self.assertEqual(self.hear(), ["ALREADY_EXISTS"])

    def test_a_watch_outlasts_the_timeout_of_nginx(self):
        with self.rides_server() as server, Nginx(self.folder, server.address, 1) as proxy:
            self.start(proxy, """
                for await (const { sequence } of watch(stub, "rides")) say(sequence);
                """)
            stub = rpc.connect(server.address)
            for sequence in ("1", "2"):
                stub.Arrive(pb.ArriveRequest(
                    market="rides", agent={"id": sequence, "side": pb.SIDE_BUYER}))
                self.assertEqual(self.hear(), [sequence])
                proxy.await_timeouts(1)

    def test_a_watch_does_not_resume_on_another_market_of_the_name(self):
        with self.rides_server() as first:
            self.start(first, """
                await arrive("before");
                try {
                  for await (const { sequence } of watch(stub, "rides")) say(sequence);
                } catch (error) {
                  say(status[error.code]);
                }
                """)
            self.assertEqual(self.hear(), ["1"])
            first.stop(signal.SIGKILL)
        with self.rides_server() as elsewhere:
            self.recreate_rides(elsewhere)
        with self.rides_server(listen=first.address):
            self.assertEqual(self.hear(), ["NOT_FOUND"])

    def test_a_sequence_keeps_all_64_bits(self):
        sequence = 2**63 + 1
        with self.rides_server() as server:
            self.start(server, f"""
                await watch(stub, "rides", "{sequence}").next().catch(
                    (error) => say(status[error.code], error.details));
                """)
            code, details = self.hear()
        self.assertEqual(code, "OUT_OF_RANGE")
        self.assertIn(str(sequence), details)
