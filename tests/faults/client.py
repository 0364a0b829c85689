"""A client that gets a definite answer from servers that may be dead or frozen."""

import random
import time
from collections import Counter

import grpc

import rpc
from auditor import Answer
from program import TIMEOUT
from rpc import pb

# After these, a request has not been decided, or the caller cannot know.
RETRIED = {"UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED", "RESOURCE_EXHAUSTED"}
CODE_NAMES = {code.value[0]: code.name for code in grpc.StatusCode}


class Client:
    """For one thread. `addresses()` lists the servers to try now; it may be empty for a while."""

    def __init__(self, addresses, deadline=5):
        self.addresses, self.deadline = addresses, deadline
        self.address = self.channel = self.stub = None
        self.retries = Counter()  # By status.

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.disconnect()

    def disconnect(self):
        if self.channel:
            self.channel.close()
        self.address = self.channel = self.stub = None

    def persist(self, attempt):
        """Calls `attempt(stub)` until it gives something other than None or a retried status."""
        give_up = time.monotonic() + TIMEOUT
        while time.monotonic() < give_up:
            addresses = self.addresses()
            if self.address not in addresses:
                self.disconnect()
                if addresses:
                    self.address = random.choice(addresses)
                    self.channel = rpc.channel(self.address)
                    self.stub = rpc.pb_grpc.MatcherServiceStub(self.channel)
            try:
                if self.stub and (result := attempt(self.stub)) is not None:
                    return result
            except grpc.RpcError as error:
                if error.code().name not in RETRIED:
                    raise
                self.retries[error.code().name] += 1
                self.disconnect()
            time.sleep(0.01)
        raise AssertionError(f"no definite answer in {TIMEOUT} s: {self.retries}")

    def call(self, method, request):
        return self.persist(lambda stub: getattr(stub, method)(request, timeout=self.deadline))

    def write(self, method, request):
        try:
            return Answer(method, request, "OK", self.call(method, request))
        except grpc.RpcError as error:
            return Answer(method, request, error.code().name, None)

    def stream(self, arrivals):
        """Sends ArriveRequests through ArriveStream, and answers as Arrive would have."""
        answers = {}

        def attempt(stub):
            unanswered = [request for request in arrivals if request.request_id not in answers]
            items = (pb.ArriveStreamRequest.FromString(request.SerializeToString())
                     for request in unanswered)
            replies = stub.ArriveStream(items, timeout=self.deadline)
            for index, reply in enumerate(replies):
                request, code = unanswered[index], CODE_NAMES[reply.status.code]
                if reply.request_id != request.request_id:
                    raise AssertionError(f"{reply} is out of order: expected {request}")
                if code not in RETRIED:
                    response = pb.ArriveResponse(
                        token=reply.token, ignored_scores=reply.ignored_scores,
                        match=reply.match if reply.HasField("match") else None)
                    answers[request.request_id] = Answer(
                        "Arrive", request, code, response if code == "OK" else None)
            return answers if len(answers) == len(arrivals) else None

        self.persist(attempt)
        return [answers[request.request_id] for request in arrivals]

    def create(self, name, **config):
        """Makes a market that forgets nothing while a test runs."""
        day = {"seconds": 24 * 3600}
        self.call("CreateMarket", pb.CreateMarketRequest(request_id="create", config={
            "name": name, "request_window": day, "decline_window": day, **config}))

    def stats(self, market):
        return self.call("GetStats", pb.GetStatsRequest(market=market))

    def read_events(self, market, events, stop_at_end=True, done=lambda: False):
        """Extends `events`, resuming after the last, until the stream ends or `done()`."""
        def attempt(stub):
            if done():
                return events
            request = pb.WatchEventsRequest(market=market, stop_at_end=stop_at_end,
                                            after_sequence=events[-1].sequence if events else 0)
            for page in stub.WatchEvents(request, timeout=self.deadline):
                events.extend(page.events)
                if done():
                    break
            return events

        return self.persist(attempt)


def arrival(market, request_id, padding=0, **agent):
    """An ArriveRequest that the auditor can trace."""
    metadata = request_id.encode() + b" " * padding
    return pb.ArriveRequest(market=market, request_id=request_id,
                            agent={"id": request_id, "metadata": metadata, **agent})
