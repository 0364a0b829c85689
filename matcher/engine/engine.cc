// The commands about agents and the config, and the policy's look at one agent.
#include "matcher/engine/engine.h"

#include <algorithm>
#include <limits>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"
#include "matcher/engine/validation.h"
#include "matcher/pool/compatibility.h"

namespace matcher::internal {
namespace {

template <typename T, typename Field>
void Take(std::optional<T>& from, Field& field) {
  if (from) field = *std::move(from);
}

// Leaves the update with nothing but its ttl and its observed time.
void Change(Agent& agent, AgentUpdate& update) {
  Take(update.value, agent.value);
  Take(update.location, agent.location);
  Take(update.features, agent.features);
  Take(update.agent_class, agent.agent_class);
  Take(update.accepts, agent.accepts);
  Take(update.excludes, agent.excludes);
  Take(update.ttl, agent.ttl);
  Take(update.metadata, agent.metadata);
  Take(update.max_distance, agent.max_distance);
  Take(update.tags, agent.tags);
  Take(update.required_tags, agent.required_tags);
  Take(update.attributes, agent.attributes);
  Take(update.ranges, agent.ranges);
  Take(update.ready_time, agent.ready_time);
  Take(update.latest_start_time, agent.latest_start_time);
  agent.scores = std::move(update.scores);
}

// Builds a visit in its place, since each move of an agent is a sizeable share of an arrival.
struct NewVisit {
  operator Visit() const {  // NOLINT(google-explicit-constructor)
    return {std::move(agent), token, time};
  }

  Agent& agent;
  uint64_t token;
  double time;
};

// An agent who matches on arrival is still whole in the last event.
VisitPtr VisitOf(const Waiter& seeker, MatchCause cause, const std::vector<Event>& events) {
  // Only then has this very command added an event.
  const auto* arrived =
      cause == MatchCause::kArrival ? std::get_if<Arrived>(&events.back().what) : nullptr;
  return arrived != nullptr ? arrived->visit : seeker.visit.Unpack();
}

}  // namespace

absl::Status NotWaiting(absl::string_view field, std::string_view id) {
  return absl::NotFoundError(
      absl::StrCat(field, " ", Quote({id.data(), id.size()}), " is not waiting"));
}

template <typename Chooser>
void Engine::MatchWith(Waiter& seeker, Chooser choose, Events& events) {
  std::optional<Choice> choice = choose(false);
  if (!choice) return;
  if (HaveTried(seeker, *choice->mate.waiter)) choice = choose(true).value_or(*choice);
  EmitMatch(VisitOf(seeker, choice->cause, events), choice->mate.waiter->visit.Unpack(),
            choice->mate.utility, choice->cause, events);
}

absl::Status Engine::Arrive(Agent&& agent, double time, Events& events,
                            std::optional<double> observed_time) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(CheckObservedTime(observed_time, time));
  RETURN_IF_ERROR(CheckId("agent.id", agent.id));
  RETURN_IF_ERROR(state_->CheckNewcomer(agent));
  RETURN_IF_ERROR(CheckClassRoom(agent, time, events));
  if (const Waiter* same = state_->FindPresent(agent.id)) {
    if ((same->pooled() && same->visit.deadline() <= time) || MayMatchBefore(time))
      RETURN_IF_ERROR(RunUntil(time, false, events));
    if (same = state_->FindPresent(agent.id); same != nullptr) {
      return absl::AlreadyExistsError(
          absl::StrCat("agent.id ", Quote(agent.id),
                       same->offered ? absl::StrCat(" is a party to offer ", same->match_id)
                                     : " is already waiting"));
    }
  }
  const uint64_t limit = state_->config().max_waiting;
  const auto full = [&] {
    const auto& [buyers, sellers] = state_->stats().sides;
    return buyers.waiting + buyers.offered + sellers.waiting + sellers.offered >= limit;
  };
  RETURN_IF_ERROR(full() ? RunIfAnyoneMayLeave(time, events) : RunUntil(time, false, events));
  if (full()) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the market is full: its max_waiting is ", limit, " agents"));
  }

  Arrived arrived{.scores = std::exchange(agent.scores, {})};
  arrived.ignored_scores = DropStaleScores(agent.side, arrived.scores);
  auto visit = std::make_shared<Visit>(NewVisit{agent, state_->sequence() + 1, state_->time()});
  visit->deadline = DeadlineOf(visit->agent, state_->config(), state_->time());
  if (ActiveTime(visit->agent.ready_time, state_->time(), state_->config()) > state_->time())
    ScheduleStay(*visit, state_->config(), state_->time());
  visit->observed_time = observed_time;
  arrived.visit = std::move(visit);
  Emit(std::move(arrived), events);
  Finish(events);
  return absl::OkStatus();
}

absl::Status Engine::Withdraw(VisitRef visit, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  ASSIGN_OR_RETURN(const Waiter* waiter, FindVisit("agent_id", visit));
  // An offer that has timed out by then has returned its parties.
  if (!waiter->present() &&
      (waiter->withdrew || state_->FindOpenMatch(waiter->match_id, time) == nullptr))
    return NotWaiting("agent_id", visit.id);
  const bool was_waiting = !waiter->matched;
  const uint64_t sequence = state_->sequence();
  RETURN_IF_ERROR(RunUntil(time, false, events));
  if (!was_waiting || state_->sequence() != sequence) {
    ASSIGN_OR_RETURN(waiter, FindVisit("agent_id", visit));
  }
  if (!waiter->matched) {
    Emit(Withdrawn{waiter->visit.Unpack()}, events);
    return absl::OkStatus();
  }
  Emit(WithdrawnLate{waiter->match_id, waiter->visit.Unpack()}, events);
  return NotWaiting("agent_id", visit.id);
}

absl::Status Engine::Update(VisitRef visit, AgentUpdate update, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(CheckObservedTime(update.observed_time, time));
  ASSIGN_OR_RETURN(const Waiter* waiter, FindVisit("agent_id", visit));
  if (!waiter->present()) return NotWaiting("agent_id", visit.id);
  // Nothing else has this copy.
  const auto next = std::const_pointer_cast<Visit>(waiter->visit.Unpack());
  Agent& agent = next->agent;
  // A stored visit may have a time that would be refused now, and must not outrank every update.
  const bool stale = update.observed_time && update.observed_time < next->observed_time &&
                     next->observed_time <= LatestObservation(time);
  const std::optional<double> ready_before = agent.ready_time;
  Change(agent, update);
  RETURN_IF_ERROR(state_->CheckAdmissible(agent));
  const uint64_t sequence = state_->sequence();
  if (!stale) RETURN_IF_ERROR(CheckClassRoom(agent, time, events));
  RETURN_IF_ERROR(RunUntil(time, false, events));
  if (state_->sequence() != sequence) {
    waiter = state_->FindPresent(agent.id);
    if (waiter == nullptr) return NotWaiting("agent_id", visit.id);
    const VisitPtr latest = waiter->visit.Unpack();
    next->declined = latest->declined;
    next->rests = latest->rests;
    next->tried = latest->tried;
    next->timeouts = latest->timeouts;
  }
  const MarketConfig& config = state_->config();
  const double now = state_->time();
  const double ttl_start = std::max(now, waiter->visit.active_time());
  if (stale) {
    // Its contents are out of date, but it shows that the agent is still there.
    if (!update.ttl || DeadlineOf(agent, config, ttl_start) <= next->deadline)
      return absl::OkStatus();
    agent = waiter->visit.Unpack()->agent;
    agent.ttl = update.ttl;
  } else if (update.observed_time) {
    next->observed_time = update.observed_time;
  }

  if (agent.ready_time != ready_before &&
      (ttl_start > now || ActiveTime(agent.ready_time, now, config) > now)) {
    ScheduleStay(*next, config, now);
  } else if (update.ttl) {
    next->deadline = DeadlineOf(agent, config, ttl_start);
  }
  Updated updated{.visit = next,
                  .scores = std::exchange(agent.scores, {}),
                  .scores_cleared = update.clear_scores && !stale};
  updated.ignored_scores = DropStaleScores(agent.side, updated.scores);
  Emit(std::move(updated), events);
  Finish(events);
  // A new ready time may have made it due.
  while (!overtakes_all() && state_->activations().next_time() <= now) ActivateNext(events);
  return absl::OkStatus();
}

absl::Status Engine::Reconfigure(MarketConfig config, bool rematch, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  absl::Status fits = state_->CheckNextConfig(config);
  if (!fits.ok() && !absl::IsFailedPrecondition(fits)) return fits;
  const uint64_t sequence = state_->sequence();
  RETURN_IF_ERROR(fits.ok() ? RunUntil(time, false, events) : RunIfAnyoneMayLeave(time, events));
  if (state_->sequence() != sequence) fits = state_->CheckNextConfig(config);
  RETURN_IF_ERROR(fits);
  RETURN_IF_ERROR(RunUntil(time, false, events));
  planned_.clear();
  Emit(Reconfigured{std::make_shared<const MarketConfig>(std::move(config))}, events);
  QueueLooks(rematch);
  return absl::OkStatus();
}

absl::Status Engine::Apply(const Event& event, bool from_resume) {
  if (const absl::Status fits = state_->CheckFits(event); !fits.ok()) {
    return At(absl::StrCat("event ", event.sequence, " does not fit the market"), fits);
  }
  // The market that made the event had made this switch and these reviews before it, and these
  // calls by the end of the same command.
  if (state_->SwitchUntil(event.time)) state_->FinishRefit();
  std::vector<uint64_t> cheaper;
  state_->ReviewPricesUntil(event.time, cheaper);
  if (!from_resume) {
    TimerQueue& last_calls = state_->last_calls();
    while (last_calls.next_time() <= event.time) last_calls.Remove(last_calls.next());
    while (state_->wait_limits().next_time() <= event.time) state_->PassWaitLimit();
  }
  if (state_->next_recheck_time() <= event.time) state_->rechecks().SkipUntil(event.time);
  state_->Apply(event);
  state_->FinishRefit();
  while (state_->unsettled() != nullptr) state_->Settle();
  batch_done_ = 0;
  return absl::OkStatus();
}

absl::StatusOr<Waiter*> Engine::FindVisit(absl::string_view field, VisitRef visit) const {
  const absl::string_view id(visit.id.data(), visit.id.size());
  RETURN_IF_ERROR(CheckId(field, id));
  Waiter* waiter = state_->roster().Find(id);
  if (waiter != nullptr && state_->IsFinal(*waiter)) waiter = nullptr;
  if (waiter != nullptr && (visit.token == 0 || visit.token == waiter->token)) return waiter;
  if (waiter == nullptr || waiter->matched) return NotWaiting(field, visit.id);
  return absl::NotFoundError(
      absl::StrCat("token ", visit.token, " is not the current visit of ", Quote(id)));
}

absl::Status Engine::CheckClassRoom(const Agent& agent, double time, Events& events) {
  if (state_->CheckClassRoom(agent).ok()) return absl::OkStatus();
  RETURN_IF_ERROR(ClassTable().CheckRoomFor(agent));  // Then no departure could help.
  RETURN_IF_ERROR(RunIfAnyoneMayLeave(time, events));
  return state_->CheckClassRoom(agent);
}

absl::Status Engine::CheckObservedTime(std::optional<double> observed_time, double time) const {
  if (!observed_time) return absl::OkStatus();
  RETURN_IF_ERROR(CheckFinite("observed_time", *observed_time));
  if (*observed_time <= LatestObservation(time)) return absl::OkStatus();
  return Invalid("observed_time is more than a day ahead of the market's time");
}

double Engine::MinRank(const Waiter& seeker) const {
  return state_->rule().MinRank(seeker, state_->pools()[Opposite(seeker.side())], state_->time());
}

std::optional<Engine::Choice> Engine::Search(const Waiter& seeker, Shortlist::Rules rules,
                                             MatchCause cause) {
  if (rules.min_rank == kNever || state_->config().paused) return std::nullopt;
  rules.min_utility = state_->config().min_utility;
  rules.now = state_->time();
  rules.unexpired_only = overtakes_all();
  shortlist_.Reset(seeker, rules);
  state_->pools()[Opposite(seeker.side())].Search(shortlist_);
  if (shortlist_.Unordered().empty()) return std::nullopt;
  return Choice{shortlist_.Unordered().front(), cause};
}

std::optional<Engine::Choice> Engine::Choose(const Waiter& seeker, MatchCause cause,
                                             bool untried_only) {
  const auto search = [&](Shortlist::Rules rules, MatchCause its_cause) {
    rules.untried_only = untried_only;
    return Search(seeker, rules, its_cause);
  };
  // Those beyond max_wait have been waiting for any mate, so the first in line who can has this
  // one. A seeker who is beyond it too gives way only to those who came before it.
  const bool overdue = state_->WaitLimit(seeker) <= state_->time();
  const uint64_t last = overdue ? seeker.token : UINT64_MAX;
  if (const auto& line = state_->overdue(Opposite(seeker.side()));
      !line.empty() && *line.begin() < last) {
    if (auto choice = search({.order = Shortlist::Order::kAge,
                              .max_token = std::min(*line.rbegin(), last),
                              .overdue_only = true},
                             MatchCause::kMaxWait))
      return choice;
  }
  if (overdue) return search({.order = Shortlist::Order::kUtility}, MatchCause::kMaxWait);
  if (auto choice = search({.min_rank = MinRank(seeker)}, cause)) return choice;
  const std::optional<double> lead = state_->rule().last_call_lead();
  if (!lead || seeker.visit.deadline() - *lead > state_->time()) return std::nullopt;
  return search({.min_rank = state_->rule().LastRank(seeker)}, MatchCause::kLastCall);
}

void Engine::Consider(Waiter& seeker, MatchCause cause, Events& events, bool untried_only) {
  MatchWith(
      seeker, [&](bool untried) { return Choose(seeker, cause, untried || untried_only); }, events);
}

void Engine::TakeBestMate(Waiter& overdue, Events& events) {
  TryMatch(overdue, {.order = Shortlist::Order::kUtility}, MatchCause::kMaxWait, events);
}

void Engine::TryMatch(Waiter& seeker, Shortlist::Rules rules, MatchCause cause, Events& events) {
  const auto choose = [&](bool untried_only) {
    rules.untried_only = untried_only;
    return Search(seeker, rules, cause);
  };
  MatchWith(seeker, choose, events);
}

void Engine::EmitMatch(VisitPtr one, VisitPtr other, double utility, MatchCause cause,
                       Events& events) {
  if (one->agent.side == Side::kSeller) std::swap(one, other);
  const Roster& roster = state_->roster();
  const double travel_time = state_->utility().has_travel_time()
                                 ? TravelTime(*roster.Find(one->token), *roster.Find(other->token))
                                 : 0;
  const double start_time = StartTime(one->agent, other->agent, state_->time(), travel_time);
  Emit(Matched{state_->sequence() + 1, std::move(one), std::move(other), utility, cause,
               state_->NewOffer(), std::min(start_time, std::numeric_limits<double>::max()),
               state_->ledger() ? std::optional(state_->rules().arm()) : std::nullopt},
       events);
}

double Engine::TravelTime(const Waiter& one, const Waiter& other) const {
  const UtilityFunction& utility = state_->utility();
  return utility.has_travel_time() ? utility.AppraiseWaiters(one, other, state_->time()).travel_time
                                   : 0;
}

void Engine::Finish(Events& events) {
  while (Waiter* seeker = state_->unsettled()) {
    Consider(*seeker, MatchCause::kArrival, events);
    if (state_->unsettled() == seeker) state_->Settle();
  }
  // An agent with no time to live has had its one look. A command brings in at most two.
  for (size_t left = overtakes_all() ? 2 : SIZE_MAX;
       left > 0 && state_->deadlines().next_time() <= state_->time(); --left)
    ExpireNext(events);
}

std::vector<std::string> Engine::DropStaleScores(Side side, std::vector<Score>& scores) const {
  std::vector<std::string> ignored;
  std::erase_if(scores, [&](const Score& score) {
    const Waiter* other = state_->FindPresent(score.agent_id);
    const bool stale = other == nullptr || other->side() == side ||
                       (score.token != 0 && score.token != other->token);
    if (stale) ignored.push_back(score.agent_id);
    return stale;
  });
  return ignored;
}

}  // namespace matcher::internal
