"""A ride marketplace's backend, with offers, moves and cancellations. See README.md."""

import argparse
import uuid
from collections.abc import Callable, Sequence

from matcher import Agent, Arrival, Client, Error, Location, Score

OFFER_SECONDS = 3  # A real driver needs 15 or so.
SHORTLIST = 5  # How many drivers are routed for each request.

Router = Callable[[str, Location], float]  # The seconds that a driver needs to reach a place.


class Rides:
    """What the apps of riders and drivers call. `hear` gives what to push to them."""

    def __init__(self, client: Client, market: str, route: Router) -> None:
        self.client, self.market, self.route = client, market, route
        client.create_market({
            "name": market,
            "utility": {"formula": "buyer.value - travel_time / 60"},
            # A slow guess, so that a driver who was not routed seldom beats one who was.
            "travel_time": "has(score) ? score : 300 * distance",
            "policy": {"utility_threshold": {"buyer": 5}},
            "max_wait": 120,
            "max_wait_for": ["buyer"],
            "offer": {"timeout": OFFER_SECONDS, "retry_after": 60}})
        self.events = client.watch(market, kinds=["matched", "accepted", "declined"])

    def go_online(self, driver: str, place: Location, tags: Sequence[str] = ()) -> Arrival:
        return self.client.arrive(
            self.market, Agent(id=driver, side="seller", location=place, tags=tags))

    def request_ride(self, rider: str, place: Location, fare: float,
                     needs: Sequence[str] = ()) -> Arrival:
        agent = Agent(id=rider, side="buyer", location=place, value=fare, required_tags=needs,
                      max_distance=5, ttl=600)
        # The token ties an ETA to this visit of the driver, and the ttl ends it as they move.
        agent.scores = [Score(agent_id=driver.agent_id, token=driver.token, ttl=30,
                              utility=self.route(driver.agent_id, place))
                        for driver in self.client.find_candidates(self.market, agent, SHORTLIST)]
        return self.client.arrive(self.market, agent)

    def move(self, shift: Arrival, place: Location, phone_time: float) -> bool:
        """False if a later position has overtaken this one."""
        return not self.client.update_agent(
            self.market, shift, Agent(location=place), observed_time=phone_time).ignored

    def accept(self, offer: int) -> bool:
        """False if the offer has timed out, or its rider has cancelled."""
        try:
            self.client.accept_match(self.market, offer, "seller")
        except Error as error:
            if error.code in ("NOT_FOUND", "FAILED_PRECONDITION"):
                return False
            raise
        return True

    def cancel(self, request: Arrival) -> None:
        """If the rider has a driver by now, that driver goes back to the same place in line."""
        if late := self.client.withdraw(self.market, request).match:
            try:
                self.client.decline_match(self.market, late.id, return_seller=True)
            except Error as error:
                if error.code != "NOT_FOUND":  # It timed out, or is final.
                    raise

    def hear(self) -> int:
        """Prints the next thing that an app must be told, and gives its offer."""
        event = next(self.events)
        if offer := event.matched:
            print(f"{offer.seller_id} is offered {offer.buyer_id}")
            return offer.id
        if yes := event.accepted:
            print(f"{yes.party.agent_id} accepts")
            return yes.match_id
        ended = event.declined
        assert ended
        print(f"{ended.seller.agent_id} did not answer" if ended.timed_out
              else f"{ended.buyer.agent_id} has cancelled on {ended.seller.agent_id}")
        return ended.match_id


def an_evening(client: Client, market: str) -> None:
    station, bridge, park, airport = (
        Location(latitude=north, longitude=-0.1) for north in (51.500, 51.502, 51.505, 51.700))
    etas = {"tom": 400, "sam": 60, "sue": 150}  # In place of a routing service.
    rides = Rides(client, market, route=lambda driver, _: etas[driver])
    rides.go_online("tom", station)
    rides.go_online("sam", bridge)
    sue = rides.go_online("sue", airport, tags=["ramp"])
    moves = [rides.move(sue, park, 4), rides.move(sue, airport, 2)]
    print(moves.count(False), "position came too late")

    # Tom is nearest, but across the tracks. Sam is quickest, but misses the offer. It goes to Sue
    # with no call from here.
    ann = rides.request_ride("ann", station, fare=12)
    rides.hear()
    rides.hear()
    offer = rides.hear()

    # Ann cancels just as Sue taps.
    rides.cancel(ann)
    rides.hear()
    print("sue has the ride" if rides.accept(offer) else "sue is too late")

    rides.request_ride("bob", station, fare=9, needs=["ramp"])
    rides.accept(rides.hear())
    rides.hear()

    stats = client.get_stats(market)
    print(f"{stats.buyers.matched} of {stats.buyers.arrived} riders matched,",
          f"{stats.timed_out_offers} offer timed out")
    client.delete_market(market)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", default="127.0.0.1:50051")
    with Client(parser.parse_args().server) as client:
        an_evening(client, f"example-{uuid.uuid4().hex[:8]}")


if __name__ == "__main__":
    main()
