"""The calls of a server, in their blocking form."""

import os
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from . import messages as m
from ._caller import Caller, connect
from ._transport import File, Tls
from ._watch import Watch


@dataclass(kw_only=True)
class Arrival(m.ArriveResponse):
    """Pass this to a later call, which is then about this visit of the agent and no other."""

    agent_id: str


AgentLike = m.Agent | Mapping[str, Any]
ConfigLike = m.MarketConfig | Mapping[str, Any]
Who = Arrival | m.Party | m.Candidate | str
Time = datetime | float | None
Duration = timedelta | float | None


def _visit(who: Who, token: int = 0) -> dict[str, Any]:
    if isinstance(who, (Arrival, m.Party, m.Candidate)):
        return {"agent_id": who.agent_id, "token": token or who.token}
    return {"agent_id": who, "token": token}


class Client:
    """Calls a server or a cluster, from any number of threads.

    An address is HOST:PORT for gRPC, or the URL of `serve --http`. A call is repeated, at each
    address in turn, until it is answered or `timeout` seconds have passed. A write happens once.
    The token defaults to $MATCHER_TOKEN, and goes beyond loopback only over TLS, unless `insecure`.
    matcher.proto documents each call and field.
    """

    def __init__(self, address: str | Sequence[str] = "127.0.0.1:50051", *,
                 token: str | None = None, tls: bool = False, tls_ca: File | None = None,
                 tls_cert: File | None = None, tls_key: File | None = None,
                 insecure: bool = False, timeout: float = 30) -> None:
        if bool(tls_cert) != bool(tls_key):
            raise ValueError("tls_cert and tls_key need each other")
        secure = Tls(tls_ca, tls_cert, tls_key) if tls or tls_ca or tls_cert else None
        token = (os.environ.get("MATCHER_TOKEN", "") if token is None else token).strip()
        addresses = address.split(",") if isinstance(address, str) else address
        self._caller = Caller([connect(each.strip(), token, secure, insecure)
                               for each in addresses], timeout)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends its watches, and cancels the calls in progress."""
        self._caller.close()

    def create_market(self, config: ConfigLike, *, request_id: str | None = None) -> m.MarketConfig:
        return self._caller.write(m.CreateMarketResponse, request_id, config=config).config

    def update_market(self, config: ConfigLike, *, etag: str = "", validate_only: bool = False,
                      rematch: bool = True, event_time: Time = None,
                      request_id: str | None = None) -> m.UpdateMarketResponse:
        return self._caller.write(
            m.UpdateMarketResponse, request_id, config=config, etag=etag,
            validate_only=validate_only, rematch=rematch, event_time=event_time)

    def delete_market(self, market: str, *, request_id: str | None = None) -> None:
        self._caller.write(m.DeleteMarketResponse, request_id, market=market)

    def get_market(self, market: str) -> m.GetMarketResponse:
        return self._caller.call(m.GetMarketResponse, market=market)

    def list_markets(self) -> list[m.MarketConfig]:
        """Reads every page."""
        return self._pages(m.ListMarketsResponse, "markets")

    def arrive(self, market: str, agent: AgentLike, *, event_time: Time = None,
               observed_time: Time = None, request_id: str | None = None) -> Arrival:
        """The answer's `match` is None if the agent waits. A watch tells of a later match."""
        answer = self._caller.write(m.ArriveResponse, request_id, market=market, agent=agent,
                                    event_time=event_time, observed_time=observed_time)
        return Arrival(agent_id=agent.id if isinstance(agent, m.Agent) else agent["id"],
                       **vars(answer))

    def update_agent(self, market: str, who: Who, changes: AgentLike, *, token: int = 0,
                     update_mask: Sequence[str] | None = None, event_time: Time = None,
                     observed_time: Time = None,
                     request_id: str | None = None) -> m.UpdateAgentResponse:
        """Changes the fields that are set. In a mapping, None or an empty value clears a field."""
        if isinstance(changes, m.Agent):
            changes = vars(changes)
        elif update_mask is None and any(
                new is None or (isinstance(new, Sized) and len(new) == 0)
                for new in changes.values()):
            update_mask = [name for name in changes if name not in ("id", "side")]
        visit = _visit(who, token)
        return self._caller.write(
            m.UpdateAgentResponse, request_id, market=market, token=visit["token"],
            agent={**changes, "id": visit["agent_id"]}, update_mask=update_mask or None,
            event_time=event_time, observed_time=observed_time)

    def withdraw(self, market: str, who: Who, *, token: int = 0, event_time: Time = None,
                 request_id: str | None = None) -> m.WithdrawResponse:
        """The answer has a `match` if the withdrawal came too late."""
        return self._caller.write(m.WithdrawResponse, request_id, market=market,
                                  event_time=event_time, **_visit(who, token))

    def write_many(self, market: str, writes: Sequence[Mapping[str, Any]], *,
                   event_time: Time = None, request_id: str | None = None) -> m.WriteManyResponse:
        """Each write is like `{"arrive": {"agent": agent}}`. Check the status of each result."""
        return self._caller.write(m.WriteManyResponse, request_id, market=market, writes=writes,
                                  event_time=event_time)

    def get_agent(self, market: str, who: Who, *, token: int = 0) -> m.GetAgentResponse:
        return self._caller.call(m.GetAgentResponse, market=market, **_visit(who, token))

    def explain_agent(self, market: str, who: Who, *, token: int = 0) -> m.ExplainAgentResponse:
        return self._caller.call(m.ExplainAgentResponse, market=market, **_visit(who, token))

    def list_agents(self, market: str) -> list[m.Visit]:
        """Reads every page."""
        return self._pages(m.ListAgentsResponse, "visits", market=market)

    def find_candidates(self, market: str, agent: AgentLike, k: int) -> Sequence[m.Candidate]:
        answer = self._caller.call(m.FindCandidatesResponse, market=market, agent=agent, k=k)
        return answer.candidates

    def accept_match(self, market: str, match_id: int, side: m.Side, *, event_time: Time = None,
                     request_id: str | None = None) -> m.AcceptMatchResponse:
        return self._caller.write(m.AcceptMatchResponse, request_id, market=market,
                                  match_id=match_id, side=side, event_time=event_time)

    def decline_match(self, market: str, match_id: int, *, return_buyer: bool = False,
                      return_seller: bool = False, retry_after: Duration = None,
                      ttl: Duration = None, event_time: Time = None,
                      request_id: str | None = None) -> m.DeclineMatchResponse:
        return self._caller.write(
            m.DeclineMatchResponse, request_id, market=market, match_id=match_id,
            return_buyer=return_buyer, return_seller=return_seller, retry_after=retry_after,
            ttl=ttl, event_time=event_time)

    def match_agents(self, market: str, buyer: Who, seller: Who, *, buyer_token: int = 0,
                     seller_token: int = 0, utility: float | None = None, event_time: Time = None,
                     request_id: str | None = None) -> m.Match:
        first, second = _visit(buyer, buyer_token), _visit(seller, seller_token)
        return self._caller.write(
            m.MatchAgentsResponse, request_id, market=market, buyer_id=first["agent_id"],
            buyer_token=first["token"], seller_id=second["agent_id"], seller_token=second["token"],
            utility=utility, event_time=event_time).match

    def advance_time(self, market: str, event_time: datetime | float, *,
                     request_id: str | None = None) -> m.AdvanceTimeResponse:
        return self._caller.write(m.AdvanceTimeResponse, request_id, market=market,
                                  event_time=event_time)

    def get_stats(self, market: str) -> m.GetStatsResponse:
        return self._caller.call(m.GetStatsResponse, market=market)

    def get_trial(self, market: str, *, from_time: Time = None,
                  to_time: Time = None) -> m.GetTrialResponse:
        return self._caller.call(m.GetTrialResponse, market=market, from_time=from_time,
                                 to_time=to_time)

    def watch(self, market: str, *, after_sequence: int = 0, market_id: int = 0,
              kinds: Sequence[m.EventKind] = (), include_scores: bool = False,
              stop_at_end: bool = False) -> Watch:
        """Once it has reached a server, it outlasts any outage.

        It raises NOT_FOUND if the market was deleted, even if another has its name by now.
        """
        return Watch(self._caller, market, after_sequence, market_id, kinds, include_scores,
                     stop_at_end)

    def _pages(self, answer: type[m.ListMarketsResponse] | type[m.ListAgentsResponse], field: str,
               **fields: Any) -> list[Any]:
        items: list[Any] = []
        token = ""
        while True:
            page: Any = self._caller.call(answer, page_size=1000, page_token=token, **fields)
            items += getattr(page, field)
            if not (token := page.next_page_token):
                return items
