"""The package's client, over each protocol, against real servers that fail."""

import asyncio
import contextlib
import logging
import random
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta, timezone

import rpc
import security_test
from nginx import Nginx
from program import TIMEOUT, Server, eventually
from rpc import pb

sys.path.insert(0, "python")
from matcher import Agent, AsyncClient, Client, Error, Location, messages  # noqa: E402

logging.getLogger("matcher").addHandler(logging.NullHandler())
RIDES = {"name": "rides", "utility": {"surplus": {}}, "policy": {"greedy": {}}}


def buyer(name, **fields):
    return Agent(id=name, side="buyer", **fields)


class Relay:
    """Passes TCP on to `target`. While `deaf`, it loses what comes back."""

    def __init__(self, target):
        self.target, self.deaf, self.lines = target.split(":"), False, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection(self.target)
                self.lines += [near, far]
                for way in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self.copy, args=way, daemon=True).start()

    def copy(self, source, sink, back):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if not (back and self.deaf):
                    sink.sendall(data)

    def cut(self):
        lines, self.lines = self.lines, []
        for line in lines:
            with line, contextlib.suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.cut()


class GrpcTest(security_test.SecurityTest):
    @contextlib.contextmanager
    def serve(self, *flags, like=None):
        """Serves the same journal each time, at the addresses of `like` if there is one."""
        with Server("--data", self.folder / "data", "--config", self.write("rides.json", RIDES),
                    *self.protocol_flags(like), *flags,
                    listen=like.address if like else "127.0.0.1:0") as server:
            yield server
            # A shutdown would wait for idle clients.
            self.assertEqual(server.stop(signal.SIGKILL), -signal.SIGKILL)

    def protocol_flags(self, like):
        return []

    def port(self, server):
        return server.address

    def address(self, port, tls=False):
        return port

    def client(self, server, tls=False, **options):
        return self.enterContext(Client(self.address(self.port(server), tls), **options))

    def in_background(self, work, *arguments):
        threads = ThreadPoolExecutor(1)
        self.addCleanup(threads.shutdown, wait=False)
        return threads.submit(work, *arguments)

    def assert_fails(self, code, work, *arguments, **options):
        with self.assertRaises(Error) as caught:
            work(*arguments, **options)
        self.assertEqual(caught.exception.code, code, caught.exception)
        return caught.exception

    def test_random_agents_arrive_as_protobuf_sees_them_and_come_back_the_same(self):
        draw = random.Random(1)
        with self.serve() as server:
            client, stub = self.client(server), rpc.connect(server.address)
            for number in range(30):
                ready = datetime(2090, 1, 1, tzinfo=timezone(timedelta(hours=draw.randint(-9, 9))))
                ready += timedelta(seconds=draw.randrange(10**6), milliseconds=draw.randrange(1000))
                agent = buyer(
                    f"{number:03}\"é\n😀", value=draw.choice([0.0, draw.uniform(-9, 9)]),
                    location=Location(latitude=draw.uniform(-90, 90)), ready_time=ready,
                    metadata=draw.randbytes(draw.randrange(9)), tags=["a b"][:number % 2],
                    attributes={"snake_case": draw.random()}, ttl=draw.randrange(1, 999) / 8,
                    ranges={"camelCase": messages.Range(min=0.0)})
                visit = client.arrive("rides", agent)
                seen = stub.GetAgent(pb.GetAgentRequest(market="rides", agent_id=agent.id)).visit
                self.assertEqual(
                    (seen.token, seen.agent.value, seen.agent.metadata, dict(seen.agent.attributes),
                     round(seen.agent.ready_time.ToMicroseconds(), -3)),
                    (visit.token, agent.value, agent.metadata, agent.attributes,
                     round(ready.timestamp() * 1e6, -3)))
                back = client.get_agent("rides", visit).visit
                self.assertEqual((back.deadline - back.active_time).total_seconds(), agent.ttl)
                back.agent.ttl, back.agent.value = agent.ttl, back.agent.value or 0.0
                self.assertEqual(back.agent, agent)

    def test_the_calls_that_no_example_makes(self):
        with self.serve() as server:
            client = self.client(server)
            config = client.get_market("rides").config
            config.policy = messages.Policy(batch=messages.PolicyBatch(window=timedelta(days=1)))
            self.assertEqual(client.update_market(config).config.policy.batch.window, 86400)
            self.assert_fails("ABORTED", client.update_market, config, etag="stale")
            ann = client.arrive("rides", buyer("ann", value=9, tags=["x"], max_distance=3,
                                               location=Location()))
            client.update_agent("rides", ann, {"tags": [], "max_distance": None, "value": 5})
            sam = client.arrive("rides", {"id": "sam", "side": "SIDE_SELLER"})
            self.assertEqual([(visit.agent.id, visit.agent.tags, visit.agent.max_distance)
                              for visit in client.list_agents("rides")],
                             [("ann", [], None), ("sam", [], None)])
            self.assertEqual(client.match_agents("rides", ann, sam).utility, 5)
            both = client.write_many("rides", [{"arrive": {"agent": buyer("bo", value=1)}},
                                               {"withdraw": {"agent_id": "nobody"}}])
            self.assertEqual([result.status.code for result in both.results], [0, 5])
            self.assertIn("trial", self.assert_fails(
                "FAILED_PRECONDITION", client.get_trial, "rides").message)
            self.assertEqual([market.name for market in client.list_markets()], ["rides"])

    def test_a_list_reads_every_page(self):
        with self.serve() as server:
            names = [str(number) for number in range(1001)]
            list(rpc.connect(server.address).ArriveStream(pb.ArriveStreamRequest(
                market="rides", agent={"id": name, "side": pb.SIDE_BUYER}) for name in names))
            client = self.client(server)
            self.assertEqual([visit.agent.id for visit in client.list_agents("rides")], names)
            self.assertEqual([event.sequence for event in client.watch("rides", stop_at_end=True)],
                             list(range(1, 1002)))

    def test_a_late_call_leaves_the_next_visit_alone(self):
        with self.serve() as server:
            client = self.client(server)
            first = client.arrive("rides", buyer("ann"))
            client.withdraw("rides", first)
            second = client.arrive("rides", buyer("ann"))
            with contextlib.suppress(Error):
                client.withdraw("rides", first)
            self.assert_fails("NOT_FOUND", client.update_agent, "rides", first, {"value": 1})
            self.assertEqual(client.get_agent("rides", second).state, "waiting")

    def test_mistakes_are_named(self):
        with self.serve() as server:
            client = self.client(server)
            self.assertIn("nowhere", self.assert_fails(
                "NOT_FOUND", client.get_stats, "nowhere").message)
            self.assertIn("value", self.assert_fails(
                "INVALID_ARGUMENT", client.arrive, "rides", buyer("a", value=float("nan"))).message)
            for field, value in [("valeu", 1), ("side", "rider"), ("tags", "pet"), ("id", 7),
                                 ("ready_time", datetime(2030, 1, 1)), ("ttl", float("inf"))]:
                with self.assertRaisesRegex(ValueError, f"Arrive.agent.*{field}"):
                    client.arrive("rides", {"id": "ann", "side": "buyer", field: value})

    def test_a_write_whose_answer_is_lost_happens_once(self):
        with self.serve() as server, contextlib.closing(Relay(self.port(server))) as relay:
            direct = self.client(server)
            client = self.enterContext(Client(self.address(relay.address)))
            client.get_stats("rides")
            relay.deaf = True
            writing = self.in_background(client.arrive, "rides", buyer("ann"))
            eventually(lambda: direct.get_stats("rides").buyers.arrived)
            relay.cut()
            relay.deaf = False
            self.assertEqual(writing.result(TIMEOUT).token, 1)
            self.assertEqual(direct.get_stats("rides").last_sequence, 1)

    def test_a_write_that_ran_out_of_time_can_be_repeated(self):
        with self.serve() as server, contextlib.closing(Relay(self.port(server))) as relay:
            relay.deaf = True
            with Client(self.address(relay.address), timeout=0.3) as client:
                with self.assertRaises(Error) as caught:
                    client.arrive("rides", buyer("ann"))
            direct, request_id = self.client(server), caught.exception.request_id
            for _ in range(2):
                self.assertEqual(
                    direct.arrive("rides", buyer("ann"), request_id=request_id).token, 1)

    def test_calls_and_a_watch_outlast_a_crash(self):
        with self.serve() as first:
            client = self.client(first)
            events = client.watch("rides", kinds=["arrived"])
            client.arrive("rides", buyer("before"))
            self.assertEqual(next(events).arrived.visit.agent.id, "before")
            watching = self.in_background(lambda: [next(events) for _ in range(2)])
            first.stop(signal.SIGKILL)
        writing = self.in_background(client.arrive, "rides", buyer("during"))
        with self.serve(like=first):
            writing.result(TIMEOUT)
            client.arrive("rides", buyer("after"))
            self.assertEqual([event.arrived.visit.agent.id for event in watching.result(TIMEOUT)],
                             ["during", "after"])

    def test_a_watch_resumes_where_it_was_stored_but_not_on_another_market(self):
        with self.serve() as server:
            client = self.client(server)
            for name in "abc":
                client.arrive("rides", buyer(name))
            events = client.watch("rides")
            next(events)
            stored = {"after_sequence": events.after_sequence, "market_id": events.market_id}
            self.assertEqual([event.sequence for event in client.watch(
                "rides", stop_at_end=True, **stored)], [2, 3])
            client.delete_market("rides")
            client.create_market(RIDES)
            for name in "wxyz":
                client.arrive("rides", buyer(name))
            self.assert_fails("NOT_FOUND", list, events)
            self.assert_fails("NOT_FOUND", next, client.watch("rides", **stored))

    def test_closing_ends_a_watch_that_waits(self):
        with self.serve() as server:
            client = self.client(server)
            for close in (lambda: events.close(), client.close):
                events = client.watch("rides")
                watching = self.in_background(list, events)
                eventually(lambda: events.market_id)
                close()
                self.assertEqual(watching.result(TIMEOUT), [])
            self.assert_fails("CANCELLED", client.get_stats, "rides")

    def test_it_passes_over_a_dead_server_and_a_silent_one(self):
        with self.serve() as server, socket.socket() as dead, \
                socket.create_server(("127.0.0.1", 0)) as silent:
            dead.bind(("127.0.0.1", 0))
            ports = [f"127.0.0.1:{each.getsockname()[1]}" for each in (dead, silent)]
            with Client(list(map(self.address, [*ports, self.port(server)])), timeout=3) as client:
                self.assertEqual(client.arrive("rides", buyer("ann")).token, 1)
            with Client(self.address(ports[0]), timeout=0.2) as client:
                self.assert_fails("UNAVAILABLE", next, client.watch("rides"))

    def test_tokens_and_mutual_tls(self):
        authority = self.certificate("authority")
        own, key = self.certificate("client", authority)
        with self.serve(*security_test.identity(self.certificate("server", authority)),
                        "--tls-client-ca", authority[0],
                        "--tokens", self.write("tokens", security_test.TOKEN_LINES)) as server:
            good = {"tls_ca": authority[0], "tls_cert": own, "tls_key": key,
                    "token": security_test.TOKENS["write"]}
            client = self.client(server, True, **good)
            self.assertEqual(client.arrive("rides", buyer("ann")).token, 1)
            self.assert_fails("PERMISSION_DENIED", client.delete_market, "rides")
            self.assert_fails("UNAUTHENTICATED", next, self.client(
                server, True, **good | {"token": "not-one-of-the-tokens"}).watch("rides"))
            for bad in ({"tls_ca": self.certificate("other")[0]},
                        {"tls_cert": None, "tls_key": None}):
                with self.assertRaises(Error) as caught:
                    self.client(server, True, timeout=0.3, **good | bad).get_stats("rides")
                self.assertIn(caught.exception.code, ("UNAVAILABLE", "DEADLINE_EXCEEDED"))

    def test_asyncio(self):
        async def play(address):
            async with AsyncClient(address) as client:
                events = client.watch("rides")
                with self.assertRaises(asyncio.TimeoutError):
                    await asyncio.wait_for(anext(events), 0.05)
                visits = await asyncio.gather(
                    *(client.arrive("rides", buyer(str(number))) for number in range(50)))
                heard = []
                while len(heard) < 50:
                    with contextlib.suppress(asyncio.TimeoutError):
                        heard.append((await asyncio.wait_for(anext(events), 0.5)).sequence)
                self.assertEqual(heard, sorted(visit.token for visit in visits))
                with self.assertRaisesRegex(Error, "ALREADY_EXISTS"):
                    await client.arrive("rides", buyer("0"))
                waiting = asyncio.ensure_future(anext(events, "the end"))
            self.assertEqual(await waiting, "the end")

        with self.serve() as server:
            asyncio.run(play(self.address(self.port(server))))


class HttpTest(GrpcTest):
    def protocol_flags(self, like):
        return ["--http", like.http if like else "127.0.0.1:0"]

    def port(self, server):
        return server.http

    def address(self, port, tls=False):
        return f"{'https' if tls else 'http'}://{port}"


class ClientTest(security_test.SecurityTest):
    def test_a_watch_outlasts_the_timeout_of_nginx(self):
        with Server() as server, Nginx(self.folder, server.address, 1) as proxy, \
                ThreadPoolExecutor(1) as threads, Client(proxy.address) as client:
            client.create_market(RIDES)
            events = client.watch("rides")
            watching = threads.submit(lambda: [next(events).sequence for _ in range(2)])
            client.arrive("rides", buyer("before"))
            proxy.await_timeouts(2)
            client.arrive("rides", buyer("after"))
            self.assertEqual(watching.result(TIMEOUT), [1, 2])

    def test_unsafe_settings_are_refused_before_any_connection(self):
        for address, options, complaint in [
                ("http://matcher.invalid", {"token": "secret"}, "unencrypted"),
                ("http://127.0.0.1:1", {"tls": True}, "https://"),
                ("http://127.0.0.1:1", {"token": "secret\nx: y"}, "printable"),
                ("http://me:secret@127.0.0.1:1", {}, "token="),
                ("127.0.0.1", {}, "HOST:PORT"), ([], {}, "address")]:
            with self.assertRaisesRegex(ValueError, complaint) as caught:
                Client(address, **options)
            self.assertNotIn("secret", str(caught.exception))

    def test_both_forms_have_the_same_methods(self):
        def methods(form):
            return {name for name in vars(form) if not name.startswith("_")}

        self.assertEqual(methods(AsyncClient), methods(Client))
