#include "matcher/engine/engine.h"

#include <algorithm>
#include <cmath>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/validation.h"
#include "matcher/policy/batch.h"

namespace matcher::internal {
namespace {

// A batch that matched nobody would do so again, so batches rest until the next event. A random
// batch may draw better luck, and gets this many tries first.
constexpr double kRandomBatchTries = 64;

template <typename T, typename Field>
void Take(std::optional<T>& from, Field& field) {
  if (from) field = *std::move(from);
}

// A time to live that overflows the clock never ends.
double DeadlineAfter(double now, std::optional<double> ttl) { return ttl ? now + *ttl : kNever; }

// An agent who matches on arrival is still whole in the last event.
VisitPtr VisitOf(const Waiter& seeker, MatchCause cause, const std::vector<Event>& events) {
  // Only then has this very command added an event.
  const auto* arrived =
      cause == MatchCause::kArrival ? std::get_if<Arrived>(&events.back().what) : nullptr;
  return arrived != nullptr ? arrived->visit : seeker.visit.Unpack();
}

}  // namespace

template <typename What>
void Engine::Emit(What what, Events& events) {
  state_->Apply(
      events.emplace_back(Event{state_->sequence() + 1, state_->time(), std::move(what)}));
  batch_done_ = 0;
}

absl::Status Engine::Arrive(Agent agent, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(CheckId("agent.id", agent.id));
  RETURN_IF_ERROR(state_->CheckAdmissible(agent));
  if (const Waiter* same = state_->FindWaiting(agent.id)) {
    if (same->visit.deadline() <= time || MayMatchBefore(time)) RunUntil(time, false, events);
    if (state_->FindWaiting(agent.id) != nullptr) {
      return absl::AlreadyExistsError(
          absl::StrCat("agent.id ", Quote(agent.id), " is already waiting"));
    }
  }
  const uint64_t limit = state_->config().max_waiting;
  const auto full = [&] {
    return state_->pools().buyer.size() + state_->pools().seller.size() >= limit;
  };
  if (!full() || state_->deadlines().next_time() <= time || MayMatchBefore(time))
    RunUntil(time, false, events);
  if (full()) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the market is full: its max_waiting is ", limit, " agents"));
  }

  Arrived arrived{.scores = std::exchange(agent.scores, {})};
  arrived.ignored_scores = DropStaleScores(agent.side, arrived.scores);
  auto visit =
      std::make_shared<Visit>(Visit{std::move(agent), state_->sequence() + 1, state_->time()});
  visit->deadline = DeadlineAfter(
      state_->time(), visit->agent.ttl ? visit->agent.ttl : state_->config().default_ttl);
  arrived.visit = std::move(visit);
  Emit(std::move(arrived), events);
  Finish(events);
  return absl::OkStatus();
}

absl::Status Engine::Withdraw(VisitRef visit, double time, Events& events) {
  ASSIGN_OR_RETURN(const Waiter* waiter, Reach(visit, time, events));
  Emit(Withdrawn{waiter->visit.Unpack()}, events);
  return absl::OkStatus();
}

absl::Status Engine::Update(VisitRef visit, AgentUpdate update, double time, Events& events) {
  const Waiter* current = state_->FindWaiting({visit.id.data(), visit.id.size()});
  if (current == nullptr) return Reach(visit, time, events).status();
  Visit next = *current->visit.Unpack();
  Agent& agent = next.agent;
  Take(update.value, agent.value);
  Take(update.location, agent.location);
  Take(update.features, agent.features);
  Take(update.agent_class, agent.agent_class);
  Take(update.accepts, agent.accepts);
  Take(update.excludes, agent.excludes);
  Take(update.ttl, agent.ttl);
  Take(update.metadata, agent.metadata);
  agent.scores = std::move(update.scores);
  RETURN_IF_ERROR(state_->CheckAdmissible(agent));
  RETURN_IF_ERROR(Reach(visit, time, events).status());

  if (update.ttl) next.deadline = DeadlineAfter(state_->time(), agent.ttl);
  Updated updated{.scores = std::exchange(agent.scores, {})};
  updated.ignored_scores = DropStaleScores(agent.side, updated.scores);
  updated.visit = std::make_shared<const Visit>(std::move(next));
  Emit(std::move(updated), events);
  Finish(events);
  return absl::OkStatus();
}

absl::Status Engine::Decline(uint64_t match_id, BySide<bool> returns, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  if (state_->FindOpenMatch(match_id, time) != nullptr) RunUntil(time, false, events);
  const OpenMatch* match = state_->FindOpenMatch(match_id, time);
  if (match == nullptr) {
    return absl::NotFoundError(absl::StrCat(
        "match_id ", match_id,
        " cannot be declined: it is unknown, declined already, or past the decline_window"));
  }
  for (Side side : kSides) {
    returns[side] = returns[side] && match->waiters[side]->CanReturnAt(state_->time());
  }
  Emit(Declined{match_id, match->waiters.buyer->visit.Unpack(),
                match->waiters.seller->visit.Unpack(), returns},
       events);
  Finish(events);
  return absl::OkStatus();
}

absl::Status Engine::Reconfigure(MarketConfig config, double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(state_->CheckNextConfig(config));
  RunUntil(time, false, events);
  Emit(Reconfigured{std::make_shared<const MarketConfig>(std::move(config))}, events);
  const std::optional<LastCallRule> last_call = state_->rule().last_call();
  if (!last_call) return absl::OkStatus();
  // Those already within the lead time get their call now.
  std::vector<uint64_t> overdue;
  state_->roster().ForEachAfter(0, [&](const Waiter& waiter) {
    if (waiter.pooled() && waiter.visit.deadline() - last_call->lead_time <= state_->time())
      overdue.push_back(waiter.token);
    return true;
  });
  for (uint64_t token : overdue) {
    if (Waiter* waiter = state_->roster().Find(token); waiter != nullptr && waiter->pooled())
      MakeLastCall(*waiter, events);
  }
  return absl::OkStatus();
}

absl::Status Engine::AdvanceTime(double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RunUntil(time, true, events);
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Candidate>> Engine::FindCandidates(const Agent& agent, size_t k) const {
  if (k == 0 || k > kMaxCandidates)
    return Invalid("k must be from 1 to ", kMaxCandidates, ", not ", k);
  RETURN_IF_ERROR(CheckAtMost("agent.id", agent.id.size(), kMaxIdBytes, "bytes"));
  RETURN_IF_ERROR(state_->CheckAdmissible(agent));
  const Waiter seeker = state_->MakeSeeker(agent);
  Shortlist shortlist;
  shortlist.Reset(seeker, {.size = k, .min_utility = state_->config().min_utility});
  state_->pools()[Opposite(agent.side)].Search(shortlist);
  std::vector<Candidate> candidates;
  for (const Mate& mate : shortlist.Ranked())
    candidates.push_back({mate.waiter->visit.Unpack(), mate.utility, mate.waiter->price});
  return candidates;
}

absl::Status Engine::Apply(const Event& event) {
  if (const absl::Status fits = state_->CheckFits(event); !fits.ok()) {
    return At(absl::StrCat("event ", event.sequence, " does not fit the market"), fits);
  }
  // The market that made the event had made these reviews before it, and these calls by the end of
  // the same command.
  while (state_->review_time() <= event.time) state_->ReviewPrices();
  TimerQueue& last_calls = state_->last_calls();
  while (last_calls.next_time() <= event.time) last_calls.Remove(last_calls.next());
  state_->Apply(event);
  while (state_->unsettled() != nullptr) state_->Settle();
  batch_done_ = 0;
  return absl::OkStatus();
}

double Engine::NextDueTime() const {
  return std::min({state_->last_calls().next_time(), state_->deadlines().next_time(),
                   state_->review_time(), state_->solve_time(), NextBatch(batch_done_).second});
}

std::pair<double, double> Engine::NextBatch(double done) const {
  const std::optional<BatchRule> batch = state_->rule().batch();
  const auto& [buyers, sellers] = state_->pools();
  if (!batch || state_->config().paused || buyers.size() == 0 || sellers.size() == 0)
    return {0, kNever};
  const double origin = *state_->first_arrival_time();
  const auto time_of = [&](double number) { return origin + number * batch->window; };
  const auto first_at_or_after = [&](double time) {
    const double number = std::max(1.0, std::ceil((time - origin) / batch->window));
    if (number > 1 && time_of(number - 1) >= time) return number - 1;
    return time_of(number) < time ? number + 1 : number;
  };
  double first = first_at_or_after(state_->last_event_time());
  // With windows too short for the clock to tell apart, each event gets one batch.
  if (first > 0x1p52) {
    const bool ran =
        done != 0 || state_->last_event_was_batch() || state_->time() > state_->last_event_time();
    return {0x1p53, ran ? kNever : state_->last_event_time()};
  }
  if (state_->last_event_was_batch()) ++first;
  const double tries = batch->seed ? kRandomBatchTries : 1;
  const double number = std::max({done + 1, first, first_at_or_after(state_->time())});
  return {number, number < first + tries ? time_of(number) : kNever};
}

void Engine::RunUntil(double time, bool close_instant, Events& events) {
  time = std::max(time, state_->time());
  while (true) {
    const double call_time = state_->last_calls().next_time();
    const double deadline = state_->deadlines().next_time();
    const auto [batch_number, batch_time] = NextBatch(batch_done_);
    const double solve_time = state_->solve_time();
    if (state_->review_time() <= std::min({time, solve_time, call_time, deadline})) {
      ReviewPrices(events);
    } else if (solve_time <= time && solve_time < std::min(call_time, deadline)) {
      state_->AdvanceClock(solve_time);
      Emit(Retuned{state_->learner()->job()->Run().forecast}, events);
    } else if (call_time <= std::min(time, deadline)) {
      state_->AdvanceClock(call_time);
      MakeLastCall(state_->last_calls().next(), events);
    } else if (deadline <= std::min(time, batch_time)) {
      state_->AdvanceClock(deadline);
      Emit(Expired{state_->deadlines().next().visit.Unpack()}, events);
    } else if (batch_time < time || (close_instant && batch_time == time)) {
      state_->AdvanceClock(batch_time);
      RunBatch(batch_number, events);
    } else {
      break;
    }
  }
  state_->AdvanceClock(time);
}

void Engine::RunBatch(double number, Events& events) {
  const BatchResult result =
      SolveBatch(state_->pools(), *state_->rule().batch(), static_cast<uint64_t>(number),
                 state_->config().min_utility, [&] { return state_->NewIndex(); });
  const MatchCause cause = result.approximate ? MatchCause::kApproximateBatch : MatchCause::kBatch;
  for (const auto& [waiters, utility] : result.pairs) {
    Emit(Matched{state_->sequence() + 1, waiters.buyer->visit.Unpack(),
                 waiters.seller->visit.Unpack(), utility, cause},
         events);
  }
  batch_done_ = number;
}

void Engine::MakeLastCall(Waiter& waiter, Events& events) {
  state_->last_calls().Remove(waiter);
  TryMatch(waiter, LastRank(waiter), MatchCause::kLastCall, events);
}

void Engine::ReviewPrices(Events& events) {
  for (const uint64_t token : state_->ReviewPrices()) {
    if (Waiter* waiter = state_->roster().Find(token); waiter != nullptr && waiter->pooled())
      TryMatch(*waiter, MinRank(*waiter), MatchCause::kLowerPrice, events);
  }
}

double Engine::MinRank(const Waiter& seeker) const {
  if (const Learner* learner = state_->learner()) return learner->MinRank(seeker, state_->time());
  return state_->rule().MinRank(seeker, state_->pools()[Opposite(seeker.side())]);
}

double Engine::LastRank(const Waiter& seeker) const {
  if (const Learner* learner = state_->learner()) return learner->LastRank(seeker);
  return state_->rule().last_call()->min_rank;
}

bool Engine::MayMatchBefore(double time) const {
  return std::min({state_->last_calls().next_time(), state_->review_time(),
                   state_->solve_time()}) <= time ||
         NextBatch(0).second < time;
}

absl::StatusOr<Waiter*> Engine::Reach(VisitRef visit, double time, Events& events) {
  const absl::string_view id(visit.id.data(), visit.id.size());
  RETURN_IF_ERROR(CheckFinite("time", time));
  RETURN_IF_ERROR(CheckId("agent_id", id));
  Waiter* waiter = state_->FindWaiting(id);
  if (waiter != nullptr && (visit.token == 0 || visit.token == waiter->token)) {
    const uint64_t sequence = state_->sequence();
    RunUntil(time, false, events);
    if (state_->sequence() == sequence || state_->FindWaiting(id) != nullptr) return waiter;
  } else if (waiter != nullptr) {
    return absl::NotFoundError(
        absl::StrCat("token ", visit.token, " is not the current visit of ", Quote(id)));
  }
  return absl::NotFoundError(absl::StrCat("agent_id ", Quote(id), " is not waiting"));
}

void Engine::Consider(Waiter& seeker, Events& events) {
  if (TryMatch(seeker, MinRank(seeker), MatchCause::kArrival, events)) return;
  const std::optional<LastCallRule> last_call = state_->rule().last_call();
  if (last_call && seeker.visit.deadline() - last_call->lead_time <= state_->time()) {
    TryMatch(seeker, LastRank(seeker), MatchCause::kLastCall, events);
  }
}

bool Engine::TryMatch(Waiter& seeker, double min_rank, MatchCause cause, Events& events) {
  if (min_rank == kNever || state_->config().paused) return false;
  shortlist_.Reset(seeker, {.min_utility = state_->config().min_utility, .min_rank = min_rank});
  state_->pools()[Opposite(seeker.side())].Search(shortlist_);
  if (shortlist_.Unordered().empty()) return false;
  const Mate& mate = shortlist_.Unordered().front();
  Matched matched{state_->sequence() + 1, VisitOf(seeker, cause, events),
                  mate.waiter->visit.Unpack(), mate.utility, cause};
  if (seeker.side() == Side::kSeller) std::swap(matched.buyer, matched.seller);
  Emit(std::move(matched), events);
  return true;
}

void Engine::Finish(Events& events) {
  while (Waiter* seeker = state_->unsettled()) {
    Consider(*seeker, events);
    if (state_->unsettled() == seeker) state_->Settle();
  }
  // An agent with no time to live has had its one look.
  while (state_->deadlines().next_time() <= state_->time())
    Emit(Expired{state_->deadlines().next().visit.Unpack()}, events);
}

std::vector<std::string> Engine::DropStaleScores(Side side, std::vector<Score>& scores) const {
  std::vector<std::string> ignored;
  std::erase_if(scores, [&](const Score& score) {
    const Waiter* other = state_->FindWaiting(score.agent_id);
    const bool stale = other == nullptr || other->side() == side;
    if (stale) ignored.push_back(score.agent_id);
    return stale;
  });
  return ignored;
}

}  // namespace matcher::internal
