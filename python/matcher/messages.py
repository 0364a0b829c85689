"""The messages of matcher.proto, which documents each field.

Written by python/generate.py. Do not edit.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal

Seconds = Annotated[float, "Duration"]
Paths = Annotated[Sequence[str], "FieldMask"]
Arm = Annotated[
    Literal["control", "trial"],
    "ARM_"]
Clock = Annotated[
    Literal["server", "event_time"],
    "CLOCK_"]
Distance = Annotated[
    Literal["location", "features"],
    "DISTANCE_"]
Side = Annotated[
    Literal["buyer", "seller"],
    "SIDE_"]
MatchCause = Annotated[
    Literal["arrival", "batch", "approximate_batch", "last_call", "lower_price", "max_wait",
            "dispatcher", "retry", "rematch", "recheck", "switch"],
    "MATCH_CAUSE_"]
EventKind = Annotated[
    Literal["arrived", "updated", "matched", "withdrawn", "expired", "declined", "reconfigured",
            "retuned", "accepted", "withdrawn_late", "rested", "activated", "deferred"],
    "EVENT_KIND_"]
AgentState = Annotated[
    Literal["waiting", "matched", "withdrawn", "expired", "scheduled"],
    "AGENT_STATE_"]
WaitReason = Annotated[
    Literal["nobody_waits", "none_compatible", "below_min_utility", "below_threshold",
            "pool_too_small", "next_batch", "paused", "awaits_rematch", "scheduled", "planned"],
    "WAIT_REASON_"]


@dataclass(kw_only=True)
class MarketConfig:
    name: str = ""
    utility: Utility | None = None
    policy: Policy | None = None
    min_utility: float | None = None
    default_ttl: Seconds | None = None
    decline_window: Seconds | None = None
    paused: bool = False
    clock: Clock | None = None
    max_waiting: int | None = None
    request_window: Seconds | None = None
    costs: Costs | None = None
    max_wait: Seconds | None = None
    offer: OfferTerms | None = None
    tuned_on: Conditions | None = None
    travel_time: str = ""
    allow: str = ""
    priority: str = ""
    recheck: Seconds | None = None
    lookahead: Seconds | None = None
    max_wait_for: Sequence[Side] = field(default_factory=list)
    trial: Trial | None = None


@dataclass(kw_only=True)
class Trial:
    policy: Policy | None = None
    period: Seconds | None = None
    seed: int = 0


@dataclass(kw_only=True)
class OfferTerms:
    timeout: Seconds | None = None
    accepted_by: Sequence[Side] = field(default_factory=list)
    retry_after: Seconds | None = None
    max_timeouts: int | None = None


@dataclass(kw_only=True)
class ConditionsFlow:
    arrival_rate: float = 0.0
    abandon_rate: float = 0.0
    arrivals: int = 0
    abandonments: int = 0


@dataclass(kw_only=True)
class Conditions:
    buyers: ConditionsFlow | None = None
    sellers: ConditionsFlow | None = None
    greedy_utility: float = 0.0


@dataclass(kw_only=True)
class CostsSides:
    buyer: float | None = None
    seller: float | None = None


@dataclass(kw_only=True)
class Costs:
    abandon: CostsSides | None = None
    wait: CostsSides | None = None


@dataclass(kw_only=True)
class UtilityDot:
    dimensions: int = 0


@dataclass(kw_only=True)
class UtilitySurplus:
    distance_cost: float | None = None
    max_distance: float | None = None
    distance: Distance | None = None


@dataclass(kw_only=True)
class UtilityScores:
    pass


@dataclass(kw_only=True)
class Utility:
    dot: UtilityDot | None = None
    surplus: UtilitySurplus | None = None
    scores: UtilityScores | None = None
    formula: str | None = None


@dataclass(kw_only=True)
class PolicyGreedy:
    pass


@dataclass(kw_only=True)
class PolicyPopulationThreshold:
    buyer: int | None = None
    seller: int | None = None


@dataclass(kw_only=True)
class PolicyUtilityThreshold:
    buyer: float | None = None
    seller: float | None = None


@dataclass(kw_only=True)
class PolicyBatch:
    window: Seconds | None = None
    floor: float | None = None


@dataclass(kw_only=True)
class PolicyBatchRandom:
    window: Seconds | None = None
    seed: int = 0


@dataclass(kw_only=True)
class PolicyLastCall:
    threshold: float | None = None
    last_threshold: float | None = None
    lead_time: Seconds | None = None


@dataclass(kw_only=True)
class PolicyPriced:
    model: PriceModel | None = None
    margin: float | None = None


@dataclass(kw_only=True)
class PolicyAdaptiveLimits:
    buyer: float | None = None
    seller: float | None = None


@dataclass(kw_only=True)
class PolicyAdaptive:
    seed: int = 0
    max_abandoned: PolicyAdaptiveLimits | None = None


@dataclass(kw_only=True)
class PolicyPlan:
    window: Seconds | None = None
    floor: float | None = None


@dataclass(kw_only=True)
class Policy:
    greedy: PolicyGreedy | None = None
    population_threshold: PolicyPopulationThreshold | None = None
    utility_threshold: PolicyUtilityThreshold | None = None
    batch: PolicyBatch | None = None
    batch_random: PolicyBatchRandom | None = None
    last_call: PolicyLastCall | None = None
    priced: PolicyPriced | None = None
    adaptive: PolicyAdaptive | None = None
    plan: PolicyPlan | None = None


@dataclass(kw_only=True)
class PriceModel:
    version: int = 0
    buyer: PriceFunction | None = None
    seller: PriceFunction | None = None


@dataclass(kw_only=True)
class PriceFunctionUnit:
    bias: float = 0.0
    weights: Sequence[float] = field(default_factory=list)
    output: float = 0.0


@dataclass(kw_only=True)
class PriceFunction:
    base: float = 0.0
    scale: float = 0.0
    input_centers: Sequence[float] = field(default_factory=list)
    input_scales: Sequence[float] = field(default_factory=list)
    units: Sequence[PriceFunctionUnit] = field(default_factory=list)
    class_prices: Mapping[str, float] = field(default_factory=dict)
    attributes: Sequence[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Location:
    latitude: float = 0.0
    longitude: float = 0.0


@dataclass(kw_only=True)
class Score:
    agent_id: str = ""
    utility: float = 0.0
    ttl: Seconds | None = None
    token: int = 0


@dataclass(kw_only=True)
class Range:
    min: float | None = None
    max: float | None = None


@dataclass(kw_only=True)
class Agent:
    id: str = ""
    side: Side | None = None
    value: float | None = None
    location: Location | None = None
    features: Sequence[float] = field(default_factory=list)
    ttl: Seconds | None = None
    agent_class: str = ""
    accepts: Sequence[str] = field(default_factory=list)
    excludes: Sequence[str] = field(default_factory=list)
    metadata: bytes = b""
    scores: Sequence[Score] = field(default_factory=list)
    max_distance: float | None = None
    tags: Sequence[str] = field(default_factory=list)
    required_tags: Sequence[str] = field(default_factory=list)
    attributes: Mapping[str, float] = field(default_factory=dict)
    ranges: Mapping[str, Range] = field(default_factory=dict)
    ready_time: datetime | None = None
    latest_start_time: datetime | None = None


@dataclass(kw_only=True)
class Rest:
    agent_id: str = ""
    end_time: datetime | None = None


@dataclass(kw_only=True)
class Visit:
    agent: Agent
    token: int = 0
    arrival_time: datetime
    deadline: datetime | None = None
    declined: Sequence[str] = field(default_factory=list)
    rests: Sequence[Rest] = field(default_factory=list)
    observed_time: datetime | None = None
    tried: Sequence[str] = field(default_factory=list)
    timeouts: int = 0
    active_time: datetime | None = None
    ttl_end_time: datetime | None = None


@dataclass(kw_only=True)
class Party:
    agent_id: str = ""
    side: Side | None = None
    token: int = 0
    arrival_time: datetime
    metadata: bytes = b""
    active_time: datetime | None = None


@dataclass(kw_only=True)
class Offer:
    deadline: datetime | None = None
    awaited: Sequence[Side] = field(default_factory=list)
    retry_after: Seconds | None = None


@dataclass(kw_only=True)
class Match:
    id: int = 0
    buyer_id: str = ""
    seller_id: str = ""
    utility: float = 0.0
    match_time: datetime
    cause: MatchCause | None = None
    buyer: Party
    seller: Party
    offer: Offer | None = None
    start_time: datetime
    arm: Arm | None = None


@dataclass(kw_only=True)
class EventEntry:
    visit: Visit
    scores: Sequence[Score] = field(default_factory=list)
    scores_cleared: bool = False


@dataclass(kw_only=True)
class EventDecline:
    match_id: int = 0
    buyer: Party
    seller: Party
    buyer_returned: bool = False
    seller_returned: bool = False
    retry_time: datetime | None = None
    timed_out: bool = False
    reached_max_timeouts: Sequence[Side] = field(default_factory=list)
    buyer_timeouts: int = 0
    seller_timeouts: int = 0
    ttl: Seconds | None = None


@dataclass(kw_only=True)
class EventAcceptance:
    match_id: int = 0
    party: Party
    confirmed: bool = False


@dataclass(kw_only=True)
class EventLateWithdrawal:
    match_id: int = 0
    party: Party


@dataclass(kw_only=True)
class EventRetune:
    pass


@dataclass(kw_only=True)
class EventDeferral:
    steps: int = 0
    until: datetime | None = None
    rematching: bool = False


@dataclass(kw_only=True)
class Event:
    sequence: int = 0
    event_time: datetime
    arrived: EventEntry | None = None
    updated: EventEntry | None = None
    matched: Match | None = None
    withdrawn: Party | None = None
    expired: Party | None = None
    declined: EventDecline | None = None
    reconfigured: MarketConfig | None = None
    retuned: EventRetune | None = None
    accepted: EventAcceptance | None = None
    withdrawn_late: EventLateWithdrawal | None = None
    rested: Party | None = None
    activated: Party | None = None
    deferred: EventDeferral | None = None
    after_downtime: bool = False
    request_id: str = ""


@dataclass(kw_only=True)
class CreateMarketRequest:
    config: MarketConfig | None = None
    request_id: str = ""


@dataclass(kw_only=True)
class CreateMarketResponse:
    config: MarketConfig


@dataclass(kw_only=True)
class UpdateMarketRequest:
    config: MarketConfig | None = None
    request_id: str = ""
    event_time: datetime | None = None
    etag: str = ""
    validate_only: bool = False
    rematch: bool | None = None


@dataclass(kw_only=True)
class UpdateMarketResponse:
    config: MarketConfig
    etag: str = ""
    match_count: int = 0


@dataclass(kw_only=True)
class GetMarketRequest:
    market: str = ""


@dataclass(kw_only=True)
class GetMarketResponse:
    config: MarketConfig
    first_sequence: int = 0
    last_sequence: int = 0
    market_time: datetime | None = None
    owner: str = ""
    etag: str = ""
    market_id: int = 0


@dataclass(kw_only=True)
class DeleteMarketRequest:
    market: str = ""
    request_id: str = ""


@dataclass(kw_only=True)
class DeleteMarketResponse:
    pass


@dataclass(kw_only=True)
class ListMarketsRequest:
    page_size: int = 0
    page_token: str = ""


@dataclass(kw_only=True)
class ListMarketsResponse:
    markets: Sequence[MarketConfig] = field(default_factory=list)
    next_page_token: str = ""


@dataclass(kw_only=True)
class ArriveRequest:
    market: str = ""
    request_id: str = ""
    agent: Agent | None = None
    event_time: datetime | None = None
    observed_time: datetime | None = None


@dataclass(kw_only=True)
class ArriveResponse:
    match: Match | None = None
    token: int = 0
    ignored_scores: Sequence[str] = field(default_factory=list)
    more_ignored_scores: int = 0


@dataclass(kw_only=True)
class ItemStatus:
    code: int = 0
    message: str = ""


@dataclass(kw_only=True)
class WithdrawRequest:
    market: str = ""
    request_id: str = ""
    agent_id: str = ""
    event_time: datetime | None = None
    token: int = 0


@dataclass(kw_only=True)
class WithdrawResponse:
    match: Match | None = None
    state: AgentState | None = None


@dataclass(kw_only=True)
class UpdateAgentRequest:
    market: str = ""
    request_id: str = ""
    agent: Agent | None = None
    event_time: datetime | None = None
    token: int = 0
    update_mask: Paths | None = None
    observed_time: datetime | None = None


@dataclass(kw_only=True)
class UpdateAgentResponse:
    match: Match | None = None
    token: int = 0
    ignored_scores: Sequence[str] = field(default_factory=list)
    more_ignored_scores: int = 0
    ignored: bool = False


@dataclass(kw_only=True)
class WriteManyRequestWrite:
    arrive: ArriveRequest | None = None
    update: UpdateAgentRequest | None = None
    withdraw: WithdrawRequest | None = None


@dataclass(kw_only=True)
class WriteManyRequest:
    market: str = ""
    request_id: str = ""
    writes: Sequence[WriteManyRequestWrite] = field(default_factory=list)
    event_time: datetime | None = None


@dataclass(kw_only=True)
class WriteManyResponseResult:
    match: Match | None = None
    token: int = 0
    ignored_scores: Sequence[str] = field(default_factory=list)
    more_ignored_scores: int = 0
    status: ItemStatus | None = None
    ignored: bool = False
    state: AgentState | None = None


@dataclass(kw_only=True)
class WriteManyResponse:
    results: Sequence[WriteManyResponseResult] = field(default_factory=list)


@dataclass(kw_only=True)
class GetAgentRequest:
    market: str = ""
    agent_id: str = ""
    token: int = 0


@dataclass(kw_only=True)
class GetAgentResponse:
    state: AgentState | None = None
    party: Party
    visit: Visit | None = None
    match: Match | None = None
    departure_time: datetime | None = None
    price: float = 0.0


@dataclass(kw_only=True)
class ExplainAgentRequest:
    market: str = ""
    agent_id: str = ""
    token: int = 0


@dataclass(kw_only=True)
class RuledOut:
    by_class: int = 0
    by_distance: int = 0
    by_tags: int = 0
    by_ranges: int = 0
    by_exclusion: int = 0
    unscored: int = 0
    by_allow: int = 0
    by_start_time: int = 0


@dataclass(kw_only=True)
class ExplainAgentResponse:
    reason: WaitReason | None = None
    best: Candidate | None = None
    estimated_wait: Seconds | None = None
    shortfall: float = 0.0
    other_side: int = 0
    ruled_out: RuledOut | None = None
    next_look_time: datetime | None = None
    waited: Seconds | None = None
    place_in_line: int = 0


@dataclass(kw_only=True)
class ListAgentsRequest:
    market: str = ""
    page_size: int = 0
    page_token: str = ""


@dataclass(kw_only=True)
class ListAgentsResponse:
    visits: Sequence[Visit] = field(default_factory=list)
    next_page_token: str = ""


@dataclass(kw_only=True)
class FindCandidatesRequest:
    market: str = ""
    agent: Agent | None = None
    k: int = 0


@dataclass(kw_only=True)
class Candidate:
    agent_id: str = ""
    utility: float = 0.0
    token: int = 0
    price: float = 0.0


@dataclass(kw_only=True)
class FindCandidatesResponse:
    candidates: Sequence[Candidate] = field(default_factory=list)


@dataclass(kw_only=True)
class DeclineMatchRequest:
    market: str = ""
    request_id: str = ""
    match_id: int = 0
    event_time: datetime | None = None
    return_buyer: bool = False
    return_seller: bool = False
    retry_after: Seconds | None = None
    ttl: Seconds | None = None


@dataclass(kw_only=True)
class DeclineMatchResponse:
    buyer_returned: bool = False
    seller_returned: bool = False
    matches: Sequence[Match] = field(default_factory=list)


@dataclass(kw_only=True)
class AcceptMatchRequest:
    market: str = ""
    request_id: str = ""
    match_id: int = 0
    event_time: datetime | None = None
    side: Side | None = None


@dataclass(kw_only=True)
class AcceptMatchResponse:
    confirmed: bool = False


@dataclass(kw_only=True)
class MatchAgentsRequest:
    market: str = ""
    request_id: str = ""
    buyer_id: str = ""
    event_time: datetime | None = None
    seller_id: str = ""
    utility: float | None = None
    buyer_token: int = 0
    seller_token: int = 0


@dataclass(kw_only=True)
class MatchAgentsResponse:
    match: Match


@dataclass(kw_only=True)
class AdvanceTimeRequest:
    market: str = ""
    request_id: str = ""
    event_time: datetime | None = None


@dataclass(kw_only=True)
class AdvanceTimeResponse:
    last_sequence: int = 0


@dataclass(kw_only=True)
class ReadEventsRequest:
    market: str = ""
    after_sequence: int = 0
    include_scores: bool = False
    kinds: Sequence[EventKind] = field(default_factory=list)
    market_id: int = 0
    wait: Seconds | None = None


@dataclass(kw_only=True)
class ReadEventsResponse:
    events: Sequence[Event] = field(default_factory=list)
    last_sequence: int = 0
    market_id: int = 0


@dataclass(kw_only=True)
class GetStatsRequest:
    market: str = ""


@dataclass(kw_only=True)
class SideStats:
    arrived: int = 0
    waiting: int = 0
    matched: int = 0
    withdrawn: int = 0
    expired: int = 0
    offered: int = 0


@dataclass(kw_only=True)
class GetStatsResponse:
    buyers: SideStats
    sellers: SideStats
    total_utility: float = 0.0
    last_sequence: int = 0
    timed_out_offers: int = 0


@dataclass(kw_only=True)
class GetTrialRequest:
    market: str = ""
    from_time: datetime | None = None
    to_time: datetime | None = None


GetTrialResponseVerdict = Annotated[
    Literal["continue", "adopt", "stop", "lengthen_period"],
    "VERDICT_"]


@dataclass(kw_only=True)
class GetTrialResponseInterval:
    low: float = 0.0
    high: float = 0.0


@dataclass(kw_only=True)
class GetTrialResponseEffect:
    control: float = 0.0
    trial: float = 0.0
    change: GetTrialResponseInterval | None = None


@dataclass(kw_only=True)
class GetTrialResponseEffects:
    abandoned: GetTrialResponseEffect | None = None
    wait: GetTrialResponseEffect | None = None


@dataclass(kw_only=True)
class GetTrialResponse:
    periods: int = 0
    lift: float | None = None
    lift_interval: GetTrialResponseInterval | None = None
    verdict: GetTrialResponseVerdict | None = None
    time_left: Seconds | None = None
    settling_time: Seconds | None = None
    buyers: GetTrialResponseEffects | None = None
    sellers: GetTrialResponseEffects | None = None
