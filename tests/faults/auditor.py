"""Checks what clients were told against a market's events. It knows only the API's rules.

Every write in a history has a request id and a definite answer. An arrival or update carries its
request id as the first word of its metadata, which ties it to its event, and a withdrawal or update
names its visit's token. The history is shorter than the market's request and decline windows.
"""

import math
from collections import Counter, defaultdict, namedtuple
from dataclasses import dataclass, field

from rpc import pb

# `method` is Arrive (streamed or not), Withdraw, UpdateAgent, DeclineMatch, AcceptMatch or
# MatchAgents; `code` is the name of a gRPC status; `response` is None unless that is OK.
Answer = namedtuple("Answer", "method request code response")

SIDES = {pb.SIDE_BUYER: "buyers", pb.SIDE_SELLER: "sellers"}
STATES = ("waiting", "matched", "withdrawn", "expired")


@dataclass
class History:
    """All that clients saw of one market."""

    answers: list = field(default_factory=list)  # Repeats too.
    watched: list = field(default_factory=list)  # Events, as they came during the run.
    events: list = field(default_factory=list)  # Read afresh at the end.
    stats: list = field(default_factory=list)  # From any moments; the last is from the end.


class Violation(AssertionError):
    pass


def require(holds, rule, *evidence):
    if not holds:
        raise Violation("\n".join(map(str, (rule, *evidence))))


class Books:
    """The state that a market's events add up to."""

    def __init__(self):
        self.agents = {}  # By token.
        self.visits = {}  # As they now are, by token.
        self.states = {}  # By token.
        self.waiting_ids = set()
        self.standing = {}  # Matches, by id.
        self.offers = {}  # The sides that each open one awaits, by its id.
        self.offered_ids = {}  # To their offers' ids, unless they have withdrawn.
        self.cancelled = set()  # Tokens that withdrew too late.
        self.declined_pairs = {}  # To when they may meet again, in nanoseconds.
        self.counts = Counter()  # By side and state.

    def move(self, token, state):
        agent, before = self.agents[token], self.states.get(token)
        if state == "waiting":
            require(agent.id not in self.waiting_ids, "an id waits twice", agent)
            require(agent.id not in self.offered_ids, "an id waits while it is in an offer", agent)
            self.waiting_ids.add(agent.id)
        elif before == "waiting":
            self.waiting_ids.remove(agent.id)
        self.counts[agent.side, before] -= 1
        self.counts[agent.side, state] += 1
        self.states[token] = state

    def require_waiting(self, token, agent_id, side, event):
        require(self.states.get(token) == "waiting", "an event names a visit that is not waiting",
                event)
        agent = self.agents[token]
        require((agent.id, agent.side) == (agent_id, side), "a visit changed its identity", event)

    def apply(self, event):
        kind = event.WhichOneof("kind")
        if kind == "arrived":
            visit = event.arrived.visit
            require(visit.token == event.sequence, "an event is misnumbered", event)
            self.agents[visit.token] = visit.agent
            self.visits[visit.token] = visit
            self.counts[visit.agent.side, "arrived"] += 1
            self.move(visit.token, "waiting")
        elif kind == "updated":
            visit = event.updated.visit
            offer = self.standing.get(self.offered_ids.get(visit.agent.id))
            if not offer or visit.token not in tokens(offer):
                self.require_waiting(visit.token, visit.agent.id, visit.agent.side, event)
            self.visits[visit.token] = visit
        elif kind == "activated":
            self.activate(event)
        elif kind in ("withdrawn", "expired"):
            party = getattr(event, kind)
            self.require_waiting(party.token, party.agent_id, party.side, event)
            self.move(party.token, kind)
        elif kind == "matched":
            self.match(event)
        elif kind == "declined":
            self.decline(event)
        elif kind == "accepted":
            self.accept(event)
        elif kind == "withdrawn_late":
            late = event.withdrawn_late
            match = self.standing.get(late.match_id)
            require(match and late.party.token in tokens(match), "a withdrawal names no match",
                    event)
            self.cancelled.add(late.party.token)
            if self.offered_ids.get(late.party.agent_id) == match.id:
                del self.offered_ids[late.party.agent_id]

    def match(self, event):
        match = event.matched
        require(match.id == event.sequence, "an event is misnumbered", event)
        require(self.declined_pairs.get(tokens(match), 0) <= event.event_time.ToNanoseconds(),
                "a declined pair met again", event)
        for token, agent_id, side in zip(tokens(match), (match.buyer_id, match.seller_id), SIDES):
            require(self.states.get(token) != "matched", "a visit is in two matches", event)
            self.require_waiting(token, agent_id, side, event)
            self.move(token, "matched")
        self.check_times(event)
        self.standing[match.id] = match
        if match.HasField("offer"):
            self.offers[match.id] = set(match.offer.awaited)
            self.offered_ids |= {match.buyer_id: match.id, match.seller_id: match.id}

    def activate(self, event):
        party = event.activated
        self.require_waiting(party.token, party.agent_id, party.side, event)
        visit = self.visits[party.token]
        late = event.event_time.ToNanoseconds() - visit.active_time.ToNanoseconds()
        require(visit.HasField("active_time") and (late == 0 or late > 0 and event.after_downtime),
                "an agent was activated at the wrong time", visit, event)

    def check_times(self, event):
        now, start = event.event_time.ToNanoseconds(), event.matched.start_time.ToNanoseconds()
        for visit in map(self.visits.get, tokens(event.matched)):
            agent = visit.agent
            require(visit.active_time.ToNanoseconds() <= now, "a scheduled agent was matched",
                    visit, event)
            require(start >= max(now, agent.ready_time.ToNanoseconds()), "a match starts too early",
                    visit, event)
            require(not agent.HasField("latest_start_time")
                    or start <= agent.latest_start_time.ToNanoseconds(), "a match starts too late",
                    visit, event)

    def end_offer(self, match):
        self.offers.pop(match.id, None)
        for agent_id in (match.buyer_id, match.seller_id):
            if self.offered_ids.get(agent_id) == match.id:
                del self.offered_ids[agent_id]

    def accept(self, event):
        accepted = event.accepted
        awaited = self.offers.get(accepted.match_id, ())
        require(accepted.party.side in awaited, "an acceptance was not awaited", event)
        match = self.standing[accepted.match_id]
        require(event.event_time.ToNanoseconds() < match.offer.deadline.ToNanoseconds()
                and not self.cancelled & set(tokens(match)), "an acceptance came too late", event)
        awaited.remove(accepted.party.side)
        require(accepted.confirmed == (not awaited), "an offer is confirmed wrongly", event)
        if not awaited:
            self.end_offer(match)

    def decline(self, event):
        decline = event.declined
        match = self.standing.pop(decline.match_id, None)
        require(match and tokens(match) == tokens(decline), "a decline undid no match", event)
        late = event.event_time.ToNanoseconds() - match.offer.deadline.ToNanoseconds()
        require(not decline.timed_out
                or (match.id in self.offers and (late == 0 or (late > 0 and event.after_downtime))),
                "an offer timed out at the wrong time", event)
        self.end_offer(match)
        self.declined_pairs[tokens(match)] = (
            decline.retry_time.ToNanoseconds() if decline.HasField("retry_time") else math.inf)
        for token, back in zip(tokens(match), returned(decline)):
            require(not (back and token in self.cancelled), "a party returned that had withdrawn",
                    event)
            self.move(token, "waiting" if back else "withdrawn")

    def check(self, stats):
        for side, name in SIDES.items():
            for state in ("arrived", *STATES):
                require(getattr(getattr(stats, name), state) == self.counts[side, state],
                        "the counts do not balance", f"{name}.{state}", self.counts, stats)
            require(getattr(stats, name).offered == len(self.offers), "the counts do not balance",
                    self.offers, stats)

    def check_utility(self, stats):
        total = math.fsum(match.utility for match in self.standing.values())
        require(math.isclose(stats.total_utility, total, rel_tol=1e-9, abs_tol=1e-6),
                "the utility does not balance", total, stats)


def tokens(pair):
    return pair.buyer.token, pair.seller.token


def gist(match):
    """What stays the same while an offer's parties move and accept."""
    return match.id, tokens(match), match.utility, match.match_time, match.start_time, match.cause


def returned(decline):
    return decline.buyer_returned, decline.seller_returned


def match_in(response):
    return [response.match] if response.HasField("match") else []


def cause_of(event):
    """Names the request or the timeout that must be behind an event; else None."""
    kind = event.WhichOneof("kind")
    if kind in ("arrived", "updated"):
        return kind, getattr(event, kind).visit.agent.metadata.partition(b" ")[0].decode()
    if kind == "withdrawn":
        return kind, event.withdrawn.token
    if kind == "declined":
        return "timed out" if event.declined.timed_out else kind, event.declined.match_id
    if kind == "accepted":
        return kind, (event.accepted.match_id, event.accepted.party.side)
    if kind == "withdrawn_late":
        return kind, event.withdrawn_late.party.token
    if event.matched.cause == pb.MATCH_CAUSE_DISPATCHER:
        return "dispatched", event.sequence
    return None


class Claims:
    """Pairs each answer with the events that bear it out."""

    def __init__(self, events, books):
        self.events, self.books = events, books
        self.caused = {}
        for event in events:
            if cause := cause_of(event):
                require(cause not in self.caused, "a request took effect twice", event)
                self.caused[cause] = event
        self.unclaimed = {cause: event for cause, event in self.caused.items()
                          if cause[0] != "timed out"}
        self.seen_ids = {agent.id for agent in books.agents.values()}
        self.left = {token for token, state in books.states.items() if state != "waiting"}
        self.left.update(token for pair in books.declined_pairs for token in pair)

    def claim(self, cause, answer):
        require(cause in self.caused, "an acknowledged decision is lost", answer)
        require(cause in self.unclaimed, "two requests took credit for one event", answer)
        return self.unclaimed.pop(cause)

    def matches_after(self, event):
        """The matches that the event's own request made. A ttl of 0 has its last call at once."""
        matches = []
        for index in range(event.sequence, len(self.events)):
            later = self.events[index]
            # An update can make a scheduled agent take part at once.
            if (later.HasField("activated") and later.event_time == event.event_time
                    and later.activated.token == event.updated.visit.token):
                continue
            # Work that the request went ahead of may follow at the same instant.
            if later.request_id != event.request_id:
                break
            match = later.matched
            if match.match_time != event.event_time or match.cause not in (
                    pb.MATCH_CAUSE_ARRIVAL, pb.MATCH_CAUSE_LAST_CALL, pb.MATCH_CAUSE_MAX_WAIT):
                break
            matches.append(match)
        return matches

    def check(self, answer):
        if answer.code != "OK":
            require(self.explains_refusal(answer), "a refusal has no reason", answer)
        elif answer.method == "Withdraw":
            self.check_withdrawal(answer)
        elif answer.method == "DeclineMatch":
            self.check_decline(answer)
        elif answer.method == "AcceptMatch":
            self.check_acceptance(answer)
        elif answer.method == "MatchAgents":
            match, request = answer.response.match, answer.request
            require(self.claim(("dispatched", match.id), answer).matched == match
                    and tokens(match) == (request.buyer_token, request.seller_token),
                    "an acknowledged decision is changed", answer)
        else:
            self.check_entry(answer, "arrived" if answer.method == "Arrive" else "updated")

    def explains_refusal(self, answer):
        refusal, request = (answer.method, answer.code), answer.request
        if refusal == ("Arrive", "ALREADY_EXISTS"):
            return request.agent.id in self.seen_ids
        if refusal == ("UpdateAgent", "NOT_FOUND"):
            return request.token in self.left
        if refusal in (("DeclineMatch", "NOT_FOUND"), ("AcceptMatch", "NOT_FOUND")):
            return any((end, request.match_id) in self.caused for end in ("declined", "timed out"))
        if refusal == ("AcceptMatch", "FAILED_PRECONDITION"):
            return self.books.cancelled & set(tokens(self.events[request.match_id - 1].matched))
        if refusal == ("MatchAgents", "NOT_FOUND"):
            return self.left & {request.buyer_token, request.seller_token}
        if refusal == ("MatchAgents", "FAILED_PRECONDITION"):
            return any({request.buyer_id, request.seller_id}
                       == {self.books.agents[token].id for token in pair}
                       for pair in self.books.declined_pairs)
        return False

    def check_entry(self, answer, kind):
        _, request, _, response = answer
        event = self.claim((kind, request.request_id), answer)
        visit = getattr(event, kind).visit
        stored = visit.token, visit.agent.id, visit.agent.value, visit.agent.metadata
        told = response.token, request.agent.id, request.agent.value, request.agent.metadata
        require(stored == told and match_in(response) == self.matches_after(event),
                "an acknowledged decision is changed", answer, event)

    def check_decline(self, answer):
        _, request, _, response = answer
        event = self.claim(("declined", request.match_id), answer)
        require(returned(response) == returned(event.declined)
                and list(response.matches) == self.matches_after(event),
                "an acknowledged decision is changed", answer, event)
        require(response.buyer_returned <= request.return_buyer
                and response.seller_returned <= request.return_seller,
                "a party returned unasked", answer)

    def check_acceptance(self, answer):
        """Every acceptance by a side gets this answer, so they may share one event."""
        match, side = self.events[answer.request.match_id - 1].matched, answer.request.side
        self.unclaimed.pop(("accepted", (match.id, side)), None)
        needed = [each for each in match.offer.awaited if each == side or answer.response.confirmed]
        require(all(("accepted", (match.id, each)) in self.caused for each in needed),
                "an acknowledged decision is lost", answer)

    def check_withdrawal(self, answer):
        token, state, match = answer.request.token, answer.response.state, answer.response.match
        if state == pb.AGENT_STATE_MATCHED:
            borne_out = (0 < match.id <= len(self.events) and token in tokens(match)
                         and gist(self.events[match.id - 1].matched) == gist(match))
            self.unclaimed.pop(("withdrawn_late", token), None)
            # The answer came while the match stood, so any decline of it came later.
            for end in ("declined", "timed out"):
                if borne_out and (event := self.caused.get((end, match.id))):
                    require(not returned(event.declined)[tokens(match).index(token)],
                            "a party returned that had withdrawn", answer, event)
        else:
            final = {pb.AGENT_STATE_WITHDRAWN: "withdrawn", pb.AGENT_STATE_EXPIRED: "expired"}
            borne_out = state in final and self.books.states.get(token) == final[state]
            # Every withdrawal of a visit gets this answer, so they may share one event.
            self.unclaimed.pop(("withdrawn", token), None)
        require(borne_out, "a withdrawal's answer is untrue", answer)


def replay(events, samples):
    """Adds up the events, and compares each sample of the counts at its own sequence."""
    due = defaultdict(list)
    for stats in samples:
        require(stats.last_sequence <= len(events), "counted events are lost", stats)
        due[stats.last_sequence].append(stats)
    books, time = Books(), 0
    for sequence, event in enumerate(events, 1):
        require(event.sequence == sequence, "the sequence has a gap or a repeat", sequence, event)
        require(event.event_time.ToNanoseconds() >= time, "time went back", event)
        time = event.event_time.ToNanoseconds()
        books.apply(event)
        for stats in due.get(sequence, ()):
            books.check(stats)
    require(samples[-1].last_sequence == len(events), "events are uncounted", samples[-1])
    books.check_utility(samples[-1])
    return books


def audit(history):
    """Raises Violation, whose first line is the broken rule."""
    claims = Claims(history.events, replay(history.events, history.stats))
    first = {}
    for answer in history.answers:
        earlier = first.setdefault(answer.request.request_id, answer)
        require(earlier == answer, "a repeat got another answer", earlier, answer)
    for answer in first.values():
        claims.check(answer)
    require(not claims.unclaimed, "an event has no acknowledged request",
            *list(claims.unclaimed.values())[:3])
    require(len(history.watched) == len(history.events), "the watcher saw more or fewer events",
            len(history.watched), len(history.events))
    for seen, stored in zip(history.watched, history.events):
        require(seen == stored, "a watched event is changed", seen, stored)
