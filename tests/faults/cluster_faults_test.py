"""Breaks a busy cluster in each way, and audits what its clients were told."""

import contextlib
import random
import signal
import sys
import time
from pathlib import Path

import rpc
from client import Client, arrival
from clustered import (GREEDY, SIZE, await_owner, client_without, logs_on_failure, market_on,
                       new_cluster, outcome, owner_of, wait_for)
from program import TIMEOUT, ProgramTest
from rpc import pb
from scale import size
from workload import EVENT_KINDS, POLICIES, Workload

DEADLINE = 2


class FaultsTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.chance = random.Random(1)
        self.cluster = new_cluster(self)
        self.cluster.start_store()
        self.relays = {}
        for number in range(SIZE):
            self.add_relayed_server(number)
        self.client = self.enterContext(Client(self.cluster.addresses, DEADLINE))
        # No load touches these, so no failed commit tells a deposed owner that it has lost them.
        self.quiet = {server: market_on(self.cluster, server) for server in self.cluster.servers}

    def add_relayed_server(self, number):
        targets = {self.cluster.reserve(): node.address for node in self.cluster.nodes}
        command = [sys.executable, Path(__file__).with_name("relay.py"),
                   *map("=".join, targets.items())]
        relay = self.cluster.process(f"relay{number}", "", command, "Relaying")
        relay.start()
        self.relays[self.cluster.add_server(self.cluster.urls_of(targets))] = relay

    def busy_owner(self):
        return self.cluster.server_at(owner_of(self.client, self.chance.choice(list(POLICIES))))

    def await_progress(self, client):
        """Returns once each market under load has decided more."""
        for market in POLICIES:
            before = client.stats(market).buyers.arrived
            wait_for(f"arrivals in {market}", lambda: client.stats(market).buyers.arrived > before)

    @contextlib.contextmanager
    def deposing(self, owner, round_name):
        """The block cuts the owner off and calls what it is given, which returns once others have
        taken over and the owner has been asked about what they changed. Then the block heals it.
        """
        market, calls = self.quiet[owner], {}
        seller = arrival(market, round_name, side=pb.SIDE_SELLER)
        about_seller = {"market": market, "agent_id": round_name}
        with rpc.channel(owner.address) as channel, client_without(self.cluster, owner) as others:
            stub = rpc.pb_grpc.MatcherServiceStub(channel)
            await_owner(others, market, owner)
            others.call("Arrive", seller)
            wait_for("the owner to hold the seller", lambda: outcome(stub.GetAgent.future(
                pb.GetAgentRequest(**about_seller), timeout=TIMEOUT)) != "UNAVAILABLE")

            def take_over():
                others.call("Withdraw", pb.WithdrawRequest(
                    request_id=f"{round_name}-leaves", **about_seller))
                self.assertNotEqual(owner_of(others, market), owner.address)
                calls["read"] = stub.GetAgent.future(
                    pb.GetAgentRequest(**about_seller), timeout=TIMEOUT)
                # This id was waiting before. With no request id, a refusal writes nothing.
                calls["refusal"] = stub.Arrive.future(pb.ArriveRequest(market=market, agent={
                    "id": round_name, "side": pb.SIDE_SELLER, "ttl": {}}), timeout=TIMEOUT)
                self.await_progress(others)

            yield take_over
            read, refusal = outcome(calls["read"]), outcome(calls["refusal"])
        if read != "UNAVAILABLE":
            self.assertIn(getattr(read, "state", read),
                          [pb.AGENT_STATE_WITHDRAWN, pb.AGENT_STATE_EXPIRED], "a stale read")
        if refusal != "UNAVAILABLE":
            self.assertIsInstance(refusal, pb.ArriveResponse, "a stale refusal")

    def delete_a_market(self, name):
        """So that each fault also strikes when rows have just been deleted."""
        self.client.create(name, **GREEDY)
        for number in range(20):
            self.client.call("Arrive", arrival(name, f"seller{number}", side=pb.SIDE_SELLER))
        self.client.call("DeleteMarket", pb.DeleteMarketRequest(market=name, request_id="delete"))

    def kill_owner(self, _):
        owner = self.busy_owner()
        self.assertEqual(owner.stop(signal.SIGKILL), -signal.SIGKILL)
        self.await_progress(self.client)
        owner.start()

    def freeze_owner(self, round_name):
        owner = self.busy_owner()
        with self.deposing(owner, round_name) as take_over:
            owner.send(signal.SIGSTOP)
            take_over()
            owner.send(signal.SIGCONT)

    def cut_owner_off(self, round_name):
        """What the owner sent meanwhile reaches the store late, or is lost."""
        owner = self.busy_owner()
        relay = self.relays[owner]
        with self.deposing(owner, round_name) as take_over:
            relay.send(signal.SIGSTOP)
            take_over()
            if self.chance.random() < size(1, 0.5):
                relay.send(signal.SIGCONT)
            else:
                relay.stop(signal.SIGKILL)
                relay.start()

    def restart_each(self, _):
        for server in self.cluster.servers:
            self.assertEqual(server.stop(), 0)
            self.await_progress(self.client)
            server.start()
            await_owner(self.client, self.quiet[server], server)

    def check_nothing_is_lost(self, faults):
        with logs_on_failure(self.cluster):
            # The padding fills the journal fast enough to cause snapshots.
            with Workload(self.cluster.addresses, deadline=DEADLINE, padding=2000) as workload:
                for number, fault in enumerate(faults, 1):
                    workload.await_answers(self.chance.randrange(100, 500))
                    began = time.monotonic()
                    self.delete_a_market(f"doomed{number}")
                    fault(f"round{number}")
                    for server, market in self.quiet.items():
                        self.assertTrue(server.running, f"{server.log.stem} ended by itself")
                        await_owner(self.client, market, server)
                    print(f"{number}: {fault.__name__}, {time.monotonic() - began:.1f} s",
                          flush=True)
                workload.await_answers(100)
            kinds = workload.audit()

        print(f"{len(faults)} rounds, {workload.answered()} answers, events {dict(kinds)}, "
              f"retries {dict(workload.retries)}")
        self.assertEqual(set(kinds) - {"retuned", "deferred"}, EVENT_KINDS)
        self.assertGreaterEqual(workload.retries.total(), len(faults), "too few calls were cut")

    def crash_database(self, _):
        """SIGQUIT ends all of its processes at once, with nothing written."""
        self.cluster.primary.stop(signal.SIGQUIT)
        self.cluster.primary.start()
        self.await_progress(self.client)
        self.cluster.await_standby()

    def promote_standby(self, _):
        """The old primary runs on meanwhile, commits what no standby gets, and serves reads."""
        self.cluster.promote_standby()
        time.sleep(self.chance.uniform(0.5, 2))
        self.cluster.standby.stop(signal.SIGQUIT)
        self.cluster.rebuild_standby()
        self.await_progress(self.client)

    def test_no_acknowledged_decision_is_lost(self):
        faults = [self.kill_owner, self.freeze_owner, self.crash_database, self.cut_owner_off,
                  self.promote_standby]
        # The markets forget nothing, so on one cluster each round would be slower than the last.
        for batch in range(size(1, 10)):
            if batch:
                self.doCleanups()
                self.setUp()
                self.chance.seed(1 + batch)
            self.check_nothing_is_lost([*faults * size(1, 4), self.restart_each])
