"""What must not stop a server, or cost a caller its answer."""

import os
import resource
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import grpc
import rpc
import security_test
from program import MATCHER, TIMEOUT, Server, run
from rpc import pb
from security_test import MARKET, TOKEN_LINES, TOKENS, code_of, identity
from status_page_test import eventually

Code = grpc.StatusCode
SERVICE = "/matcher.v1.MatcherService/"


class ResilienceTest(security_test.SecurityTest):
    def serve(self, *flags, **market):
        self.server = self.enterContext(Server(
            *flags or ["--in-memory"], "--config", self.write("market.json", MARKET | market)))
        return rpc.connect(self.server.address)

    def test_it_accepts_again_after_running_out_of_file_descriptors(self):
        self.serve()
        pid = self.server.process.pid
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (128, 128))
        host, port = self.server.address.split(":")
        crowd = [socket.create_connection((host, port)) for _ in range(200)]
        self.assertTrue(eventually(lambda: len(os.listdir(f"/proc/{pid}/fd")) == 128))
        for connection in crowd:
            connection.close()
        self.assertEqual(rpc.health(self.server.address), "SERVING")

    def test_text_that_is_not_utf8_is_named(self):
        self.serve()
        channel = rpc.channel(self.server.address)
        for method, request, place in [
                ("Arrive", pb.ArriveRequest(agent={"id": "a", "tags": ["?"]}), "agent.tags"),
                ("ArriveStream", pb.ArriveStreamRequest(agent={"id": "?"}), "agent.id"),
                ("GetAgent", pb.GetAgentRequest(agent_id="?"), "agent_id"),
                ("WatchEvents", pb.WatchEventsRequest(market="?"), "market")]:
            for data, words in [(request.SerializeToString().replace(b"?", b"\xff"),
                                 f"{place} is not valid UTF-8"),
                                (b"\x0a\x7f", f"a request is not a valid {method}Request")]:
                call = channel.stream_stream(SERVICE + method)(iter([data]), timeout=TIMEOUT)
                self.assertRaises(grpc.RpcError, list, call)
                self.assertEqual((call.code(), call.details()), (Code.INVALID_ARGUMENT, words))

    def test_an_answer_fits_however_many_scores_were_stale(self):
        stub = self.serve(utility={"scores": {}})
        stub.Arrive(pb.ArriveRequest(agent={"id": "s", "side": pb.SIDE_SELLER}))
        stale = [{"agent_id": f"{number:0100}", "utility": 1} for number in range(50_000)]
        request = pb.ArriveRequest(request_id="r", agent={
            "id": "b", "side": pb.SIDE_BUYER, "scores": [*stale, {"agent_id": "s", "utility": 2}]})
        answer = stub.Arrive(request)
        self.assertEqual(answer.match.seller_id, "s")
        self.assertEqual(len(answer.ignored_scores) + answer.more_ignored_scores, len(stale))
        self.assertEqual(stub.Arrive(request), answer)

    def test_sighup_changes_nothing_where_there_is_nothing_to_reload(self):
        self.serve()
        self.server.process.send_signal(signal.SIGHUP)
        self.assertEqual(rpc.health(self.server.address), "SERVING")

    def test_sighup_reloads_tokens_and_certificates_but_no_bad_file(self):
        old, new = self.certificate("old"), self.certificate("new")
        own, tokens = self.certificate("server", old), self.write("tokens", TOKEN_LINES)
        self.serve("--in-memory", "--tokens", tokens, *identity(own))

        def connect(authority):
            return rpc.channel(self.server.address,
                               grpc.ssl_channel_credentials(authority[0].read_bytes()))

        def admits(channel, token):
            return code_of(channel, SERVICE + "GetStats", f"Bearer {token}") == Code.OK

        first, fresh = connect(old), "a-token-that-comes-later"
        stub = rpc.pb_grpc.MatcherServiceStub(first)
        watch = stub.WatchEvents(pb.WatchEventsRequest(), timeout=TIMEOUT,
                                 metadata=[("authorization", f"Bearer {TOKENS['read']}")])
        self.assertTrue(admits(first, TOKENS["read"]))
        tokens.write_text(f"write {fresh}\n")
        own[1].write_text("not a key")
        self.server.process.send_signal(signal.SIGHUP)
        for _ in range(20):
            self.assertTrue(admits(connect(old), TOKENS["read"]))

        self.certificate("server", new)
        self.server.process.send_signal(signal.SIGHUP)
        self.assertTrue(eventually(lambda: admits(connect(new), fresh)))
        self.assertFalse(admits(first, TOKENS["read"]))
        self.assertFalse(admits(connect(old), fresh))
        self.assertTrue(admits(first, fresh))
        self.assertRaises(grpc.RpcError, list, watch)
        self.assertEqual(watch.code(), Code.UNAUTHENTICATED)

    def test_a_folder_that_may_only_be_read_can_be_backed_up(self):
        # Root may write anywhere, and another user cannot reach the test's own folder.
        user = ["setpriv", "--reuid=nobody"] if os.geteuid() == 0 else []
        home = Path(self.enterContext(tempfile.TemporaryDirectory(dir="/tmp")))
        home.chmod(0o777)
        program = shutil.copy(MATCHER, home)
        for how in (signal.SIGTERM, signal.SIGKILL):
            data, copy = home / how.name, home / f"{how.name}-copy"
            self.serve("--data", data).Arrive(
                pb.ArriveRequest(agent={"id": "a", "side": pb.SIDE_BUYER}))
            self.server.stop(how)
            subprocess.run(["chmod", "-R", "a=rX", data], check=True)
            run("backup", "--data", data, "--out", copy, program=program, under=user)
            self.assertCountEqual(os.listdir(copy), ["commits", "journal.sqlite"])
            self.assertEqual(self.serve("--data", copy).GetStats(
                pb.GetStatsRequest()).buyers.waiting, 1)
