"""A ride marketplace's backend, with offers, moves and cancellations. See README.md."""

import argparse
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import grpc
from matcher.v1 import matcher_pb2 as pb
from matcher.v1.matcher_pb2_grpc import MatcherServiceStub

SERVICE_CONFIG = Path(__file__).absolute().parent.parent / "service_config.json"
# The server's own refusals. A proxy or a broken connection may end a call with any other code.
REFUSALS = {grpc.StatusCode[name] for name in (
    "INVALID_ARGUMENT", "NOT_FOUND", "ALREADY_EXISTS", "FAILED_PRECONDITION", "ABORTED",
    "OUT_OF_RANGE", "UNAUTHENTICATED", "PERMISSION_DENIED", "DATA_LOSS")}
OFFER_SECONDS = 3  # A real driver needs 15 or so.
SHORTLIST = 5  # How many drivers are routed for each request.

Place = tuple[float, float]
Router = Callable[[str, Place], float]  # The seconds that a driver needs to reach a place.


def connect(address: str) -> grpc.Channel:
    return grpc.insecure_channel(address, [
        ("grpc.service_config", SERVICE_CONFIG.read_text()),
        # Pings find a dead server while a watch is quiet.
        ("grpc.keepalive_time_ms", 30_000),
        ("grpc.keepalive_timeout_ms", 10_000),
        ("grpc.http2.max_pings_without_data", 0),
    ])


def write(method: Callable[[Any], Any], request: Any) -> Any:
    """Makes a write happen once: every attempt, gRPC's own too, has the same request id."""
    request.request_id = str(uuid.uuid4())
    give_up = time.monotonic() + 120  # Well within the market's request_window.
    while True:
        try:
            return method(request)
        except grpc.RpcError as error:
            if error.code() in REFUSALS or time.monotonic() > give_up:
                raise
            time.sleep(0.5)


def watch(stub: MatcherServiceStub, market: str, after: int = 0, kinds: Sequence[int] = (),
          market_id: int = 0) -> Iterator[pb.Event]:
    """Gives each event once, however the stream is cut.

    To resume in a later run, store an event's `sequence`, and the `market_id` from GetMarket.
    """
    while True:
        try:
            for batch in stub.WatchEvents(pb.WatchEventsRequest(
                    market=market, market_id=market_id, after_sequence=after, kinds=kinds)):
                yield from batch.events
                after, market_id = batch.last_sequence, batch.market_id
        except grpc.RpcError as error:
            if error.code() in REFUSALS:
                raise
        time.sleep(0.5)


def describe(match: pb.Match) -> str:
    return f"{match.buyer_id} rides with {match.seller_id} for {match.utility:g}"


class Rides:
    """What the apps of riders and drivers call. `hear` gives what to push to them."""

    def __init__(self, stub: MatcherServiceStub, market: str, route: Router) -> None:
        self.stub, self.market, self.route = stub, market, route
        write(stub.CreateMarket, pb.CreateMarketRequest(config={
            "name": market,
            "utility": {"formula": "buyer.value - travel_time / 60"},
            # A slow guess, so that a driver who was not routed seldom beats one who was.
            "travel_time": "has(score) ? score : 300 * distance",
            "policy": {"utility_threshold": {"buyer": 5}},
            "max_wait": {"seconds": 120},
            "max_wait_for": [pb.SIDE_BUYER],
            "offer": {"timeout": {"seconds": OFFER_SECONDS}, "retry_after": {"seconds": 60}}}))
        self.events = watch(stub, market, kinds=[
            pb.EVENT_KIND_MATCHED, pb.EVENT_KIND_ACCEPTED, pb.EVENT_KIND_DECLINED])

    def go_online(self, driver: str, place: Place, tags: Sequence[str] = ()) -> None:
        write(self.stub.Arrive, pb.ArriveRequest(market=self.market, agent={
            "id": driver, "side": pb.SIDE_SELLER, "location": location(place), "tags": tags}))

    def request_ride(self, rider: str, place: Place, fare: float, needs: Sequence[str] = ()) -> int:
        """Gives the token that cancels this request and no later one."""
        agent = pb.Agent(id=rider, side=pb.SIDE_BUYER, location=location(place), value=fare,
                         required_tags=needs, max_distance=5, ttl={"seconds": 600})
        shortlist = self.stub.FindCandidates(
            pb.FindCandidatesRequest(market=self.market, agent=agent, k=SHORTLIST))
        for driver in shortlist.candidates:
            # The token ties an ETA to this visit of the driver, and the ttl ends it as they move.
            agent.scores.add(agent_id=driver.agent_id, utility=self.route(driver.agent_id, place),
                             token=driver.token, ttl={"seconds": 30})
        answer = write(self.stub.Arrive, pb.ArriveRequest(market=self.market, agent=agent))
        return int(answer.token)

    def move(self, pings: Iterable[tuple[str, Place, int]]) -> int:
        """Takes drivers, places and the phones' seconds, and counts those that were overtaken.

        A lost position needs no retry: the next one replaces it.
        """
        answers = self.stub.UpdateAgentStream(
            pb.UpdateAgentStreamRequest(market=self.market, observed_time={"seconds": second},
                                        agent={"id": driver, "location": location(place)})
            for driver, place, second in pings)
        return sum(answer.ignored for answer in answers)

    def accept(self, offer: int) -> bool:
        """False if the offer has timed out, or its rider has cancelled."""
        try:
            write(self.stub.AcceptMatch, pb.AcceptMatchRequest(
                market=self.market, match_id=offer, side=pb.SIDE_SELLER))
        except grpc.RpcError as error:
            if error.code() in (grpc.StatusCode.NOT_FOUND, grpc.StatusCode.FAILED_PRECONDITION):
                return False
            raise
        return True

    def cancel(self, rider: str, token: int) -> None:
        """If the rider has a driver by now, that driver goes back to the same place in line."""
        answer = write(self.stub.Withdraw, pb.WithdrawRequest(
            market=self.market, agent_id=rider, token=token))
        if not answer.HasField("match"):
            return
        try:
            write(self.stub.DeclineMatch, pb.DeclineMatchRequest(
                market=self.market, match_id=answer.match.id, return_seller=True))
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.NOT_FOUND:  # It timed out, or is final.
                raise

    def hear(self) -> int:
        """Prints the next thing that an app must be told, and gives its offer."""
        event = next(self.events)
        if event.HasField("matched"):
            print(f"{event.matched.seller_id} is offered {event.matched.buyer_id}")
            return int(event.matched.id)
        if event.HasField("accepted"):
            print(f"{event.accepted.party.agent_id} accepts")
            return int(event.accepted.match_id)
        ended = event.declined
        print(f"{ended.seller.agent_id} did not answer" if ended.timed_out
              else f"{ended.buyer.agent_id} has cancelled on {ended.seller.agent_id}")
        return int(ended.match_id)


def location(place: Place) -> dict[str, float]:
    return {"latitude": place[0], "longitude": place[1]}


def an_evening(stub: MatcherServiceStub, market: str) -> None:
    station, park, airport = (51.500, -0.1), (51.505, -0.1), (51.700, -0.1)
    etas = {"tom": 400, "sam": 60, "sue": 150}  # In place of a routing service.
    rides = Rides(stub, market, route=lambda driver, _: etas[driver])
    rides.go_online("tom", station)
    rides.go_online("sam", (51.502, -0.1))
    rides.go_online("sue", airport, tags=["ramp"])
    print(rides.move([("sue", park, 4), ("sue", airport, 2)]), "position came too late")

    # Tom is nearest, but across the tracks. Sam is quickest, but misses the offer. It goes to Sue
    # with no call from here.
    ann = rides.request_ride("ann", station, fare=12)
    rides.hear()
    rides.hear()
    offer = rides.hear()

    # Ann cancels just as Sue taps.
    rides.cancel("ann", ann)
    rides.hear()
    print("sue has the ride" if rides.accept(offer) else "sue is too late")

    rides.request_ride("bob", station, fare=9, needs=["ramp"])
    rides.accept(rides.hear())
    rides.hear()

    stats = stub.GetStats(pb.GetStatsRequest(market=market))
    print(f"{stats.buyers.matched} of {stats.buyers.arrived} riders matched,",
          f"{stats.timed_out_offers} offer timed out")
    write(stub.DeleteMarket, pb.DeleteMarketRequest(market=market))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", default="127.0.0.1:50051")
    with connect(parser.parse_args().server) as channel:
        an_evening(MatcherServiceStub(channel), f"example-{uuid.uuid4().hex[:8]}")


if __name__ == "__main__":
    main()
