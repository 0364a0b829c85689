"""The Node.js example's client, and npm's Connect client under it, against real servers."""

import json
import select
import signal
import subprocess

import rpc
from nginx import Nginx
from program import TIMEOUT, ProgramTest, Server
from ride_test import node_example
from rpc import pb
from security_test import MARKET

RIDES = MARKET | {"name": "rides"}
PRELUDE = """
    import { once } from "node:events";
    import { Code, ConnectError } from "@connectrpc/connect";
    import { compressionGzip } from "@connectrpc/connect-node";
    import { connect, watch } from "./client.js";
    const url = process.argv[1];
    let client = connect(url);
    const say = (...values) => console.log(JSON.stringify(values.map(String)));
    const buyer = (id) => ({ market: "rides", agent: { id, side: 1 } });
    const arrive = (id) => client.arrive(buyer(id));
    """


class NodeTest(ProgramTest):
    def rides_server(self, http="127.0.0.1:0"):
        return Server("--data", self.folder / "data", "--config", self.write("market.json", RIDES),
                      "--http", http)

    def start(self, server, script):
        """Runs JavaScript that uses client.js. Its `say` is what `hear` returns."""
        self.node = self.enterContext(subprocess.Popen(
            ["node", "--input-type=module", "--eval", PRELUDE + script, server.url],
            cwd=node_example(self.folder), stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            bufsize=0))
        self.addCleanup(self.node.kill)

    def hear(self):
        ready, _, _ = select.select([self.node.stdout], [], [], TIMEOUT)
        line = self.node.stdout.readline() if ready else b""
        self.assertTrue(line, "the script ended or hung")
        return json.loads(line)

    def test_a_write_and_a_watch_outlast_a_crash(self):
        with self.rides_server() as first:
            self.start(first, """
                const watching = (async () => {
                  for await (const { sequence, kind } of watch(client, "rides")) {
                    say(sequence, kind.value.visit.agent.id);
                    if (kind.value.visit.agent.id === "after") break;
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
        with self.rides_server(first.http):
            self.assertEqual([self.hear(), self.hear()], [["2", "during"], ["3", "after"]])
            self.assertEqual(self.node.wait(TIMEOUT), 0)  # No call is left to keep it alive.

    def test_a_write_whose_answers_are_lost_happens_once(self):
        with self.rides_server() as server:
            self.start(server, """
                const losses = [Code.Unavailable, Code.DeadlineExceeded, Code.Canceled,
                                Code.ResourceExhausted, Code.Internal, Code.Unknown];
                client = connect(url, { interceptors: [(send) => async (request) => {
                  const answer = await send(request);
                  if (losses.length) throw new ConnectError("lost", losses.pop());
                  return answer;
                }] });
                say((await arrive("ann")).token, losses.length);
                await arrive("ann").catch((error) => say(Code[error.code]));
                """)
            self.assertEqual([self.hear(), self.hear()], [["1", "0"], ["AlreadyExists"]])

    def test_a_watch_outlasts_the_timeout_of_nginx(self):
        with self.rides_server() as server, Nginx(self.folder, server.url, 1) as proxy:
            self.start(proxy, """
                for await (const { sequence } of watch(client, "rides")) say(sequence);
                """)
            stub = rpc.connect(server.address)
            for sequence in ("1", "2"):
                stub.Arrive(pb.ArriveRequest(
                    market="rides", agent={"id": sequence, "side": pb.SIDE_BUYER}))
                self.assertEqual(self.hear(), [sequence])
                proxy.await_timeouts(1)

    def test_a_watch_does_not_resume_on_another_market_of_the_name(self):
        with self.rides_server() as server:
            self.start(server, """
                await arrive("before");
                const events = watch(client, "rides");
                say((await events.next()).value.sequence);
                const { config } = await client.getMarket({ market: "rides" });
                await client.deleteMarket({ market: "rides" });
                await client.createMarket({ config });
                for (const id of "xyz") await arrive(id);
                await events.next().catch((error) => say(Code[error.code]));
                """)
            self.assertEqual([self.hear(), self.hear()], [["1"], ["NotFound"]])

    def test_streams_with_gzip_and_all_64_bits_through_nginx(self):
        sequence = 2**63 + 1
        with self.rides_server() as server, Nginx(self.folder, server.url, 60) as proxy:
            self.start(proxy, """
                let last = 0n;
                for (const useBinaryFormat of [true, false]) {
                  client = connect(url, {
                    useBinaryFormat, sendCompression: compressionGzip, compressMinBytes: 1 });
                  const items = (async function* () { yield buyer(`first ${last}`); })();
                  for await (const { token } of client.arriveStream(items)) say(token);
                  for await (const page of client.watchEvents(
                      { market: "rides", afterSequence: last })) {
                    say(last = page.lastSequence);
                    if (last %% 2n == 0n) break;
                    await arrive(`second ${last}`);
                  }
                  await client.watchEvents({ market: "rides", afterSequence: %dn })
                      [Symbol.asyncIterator]().next()
                      .catch((error) => say(Code[error.code], error.message));
                }
                """ % sequence)
            for expected in ("112", "334"):
                self.assertEqual(self.hear() + self.hear() + self.hear(), list(expected))
                code, message = self.hear()
                self.assertEqual(code, "OutOfRange")
                self.assertIn(str(sequence), message)
