// What the passing of time does to a market.
#include <algorithm>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/policy/batch/batch.h"
#include "matcher/policy/batch/schedule.h"

namespace matcher::internal {
namespace {

// Without max_timeouts, a pair that never answers is offered again and again. However far the clock
// jumps, only this many rounds are played out, the last ones.
constexpr double kMostOffersInAJump = 1000;

bool CanBatch(const State& state) {
  const auto& [buyers, sellers] = state.pools();
  return state.batch_rule() && !state.config().paused && buyers.size() > 0 && sellers.size() > 0;
}

BatchClock BatchClockOf(const State& state) {
  const UtilityFunction& utility = state.utility();
  // Where a score is optional, a pair may be worth more once its score has run out.
  const bool drifts =
      utility.reads_time() || (utility.reads_scores() && !utility.requires_scores());
  // Like an event, the start of its turn gives a batch something new to look at.
  const bool fresh = state.turn_start() > state.last_event_time();
  return {*state.first_arrival_time(), state.time(),
          fresh ? state.turn_start() : state.last_event_time(),
          state.last_event_was_batch() && !fresh, state.batch_rule()->plans || drifts};
}

}  // namespace

absl::Status Engine::AdvanceTime(double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RunUntil(time, true, events);
  return absl::OkStatus();
}

Agenda Engine::AgendaAfter(double batch_done) const {
  Agenda agenda;
  agenda[Task::kSwitch] = state_->turn_end();
  agenda[Task::kReview] = state_->rule().review_time();
  agenda[Task::kLastCall] = state_->last_calls().next_time();
  agenda[Task::kDeadline] = state_->deadlines().next_time();
  agenda[Task::kWaitLimit] = state_->wait_limits().next_time();
  agenda[Task::kRecheck] = state_->next_recheck_time();
  agenda[Task::kRestEnd] = state_->rest_ends().next_time();
  agenda[Task::kOfferTimeout] = state_->offer_deadlines().next_time();
  agenda[Task::kActivation] = state_->activations().next_time();
  agenda[Task::kSolve] = state_->rules().solver().solve_time();
  agenda[Task::kBatch] = NextBatch(batch_done).second;
  return agenda;
}

double Engine::NextDueTime() const { return AgendaAfter(batch_done_).next_time(); }

std::pair<double, double> Engine::NextBatch(double done) const {
  if (!CanBatch(*state_)) return {0, kNever};
  return internal::NextBatch(*state_->batch_rule(), BatchClockOf(*state_), done);
}

void Engine::RunUntil(double time, bool close_instant, Events& events) {
  time = std::max(time, state_->time());
  while (true) {
    const Agenda agenda = AgendaAfter(batch_done_);
    if (!(close_instant ? agenda.next_time() <= time : agenda.HasTaskBefore(time))) break;
    Perform(agenda.next(), agenda.next_time(), time, events);
  }
  state_->AdvanceClock(time);
}

void Engine::Perform(Task task, double due, double target, Events& events) {
  // A batch's number depends on the clock, so it is read before the clock moves.
  const double batch = task == Task::kBatch ? NextBatch(batch_done_).first : 0;
  state_->AdvanceClock(due);
  switch (task) {
    case Task::kSwitch:
      return Switch(target, events);
    case Task::kReview:
      return LookAtCheaper(state_->ReviewPrices(), events);
    case Task::kLastCall:
      return MakeLastCall(state_->last_calls().next(), events);
    case Task::kDeadline:
      return Emit(Expired{state_->deadlines().next().visit.Unpack()}, events);
    case Task::kWaitLimit:
      return PassWaitLimits(events);
    case Task::kRecheck:
      return Recheck(target, events);
    case Task::kActivation:
      return ActivateNext(events);
    case Task::kRestEnd:
      return EndRests(events);
    case Task::kOfferTimeout:
      return TimeOutOffer(target, events);
    case Task::kSolve:
      return Emit(Retuned{state_->rules().solver().job()->Run()}, events);
    case Task::kBatch:
      RunBatch(batch, events);
      if (!CanBatch(*state_)) return;
      const BatchRule& rule = *state_->batch_rule();
      const double until = SkippableUntil(task, rule.window, target);
      batch_done_ = LastBatchUntil(rule, BatchClockOf(*state_), until).value_or(batch);
  }
}

// Rechecks, plans and switches go on while nothing happens, and a clock can jump by years. So after
// many rounds with no event, only the last round before the next thing that is due is played out.
double Engine::SkippableUntil(Task task, double period, double target) const {
  const auto pooled =
      static_cast<double>(state_->pools().buyer.size() + state_->pools().seller.size());
  const double most_rounds = std::clamp(1e7 / pooled, 1e3, 1e5);
  const double now = state_->time();
  if (now - state_->last_event_time() <= most_rounds * period) return now;
  Agenda agenda = AgendaAfter(batch_done_);
  agenda[task] = agenda[Task::kRecheck] = agenda[Task::kBatch] = kNever;
  return std::max(now, std::min(target, agenda.next_time()) - period);
}

// The policy that takes over looks at everyone whom the other has left waiting.
void Engine::Switch(double target, Events& events) {
  state_->SwitchUntil(SkippableUntil(Task::kSwitch, state_->config().trial->period, target));
  batch_done_ = 0;
  planned_.clear();
  ConsiderAll(MatchCause::kSwitch, events);
}

// One at a time, unless priorities must order all who are due.
void Engine::PassWaitLimits(Events& events) {
  std::vector<uint64_t> due = {state_->PassWaitLimit().token};
  while (!state_->config().priority.empty() && state_->wait_limits().next_time() <= state_->time())
    due.push_back(state_->PassWaitLimit().token);
  ForEachPooled(ByPriority(std::move(due)), [&](Waiter& waiter) { TakeBestMate(waiter, events); });
}

void Engine::Recheck(double target, Events& events) {
  Rechecks& rechecks = state_->rechecks();
  Waiter& waiter = *state_->roster().Find(rechecks.next());
  rechecks.PassNext(SkippableUntil(Task::kRecheck, rechecks.period(), target));
  Consider(waiter, MatchCause::kRecheck, events);
}

void Engine::ActivateNext(Events& events) {
  const OpenVisit& visit = state_->roster().Find(state_->activations().next())->visit;
  if (visit.deadline() < state_->time()) return Emit(Expired{visit.Unpack()}, events);
  Emit(Activated{visit.Unpack()}, events);
  Finish(events);
}

void Engine::ActivateDue(Events& events) {
  while (state_->activations().next_time() <= state_->time()) ActivateNext(events);
}

// Everything that was missed happens at one instant, in an order of its own. Those whose deadlines
// have passed leave first, so that nobody is matched with an agent who has gone.
bool Engine::Resume(double time, size_t most_events, Events& events) {
  time = std::max(time, state_->time());
  if (!backlog_) {
    Backlog& backlog = backlog_.emplace();
    backlog.switched = state_->SwitchUntil(time);
    if (backlog.switched) batch_done_ = 0;
    // A side that is empty may fill as scheduled agents take part.
    if (CanBatch(*state_) || (state_->batch_rule() && state_->activations().next_time() <= time))
      backlog.batch = LastBatchUntil(*state_->batch_rule(), BatchClockOf(*state_), time);
    state_->ReviewPricesUntil(time, backlog.cheaper);
    state_->AdvanceClock(time);
    state_->rechecks().SkipUntil(time);
    while (state_->rules().solver().solve_time() <= time) {
      Perform(Task::kSolve, time, time, events);
      state_->ReviewPricesUntil(time, backlog.cheaper);
    }
  }
  while (events.size() < most_events) {
    Agenda agenda = AgendaAfter(batch_done_);
    const auto performs = [&](Task task) {
      if (agenda[task] > time) return false;
      Perform(task, time, time, events);
      return true;
    };
    if (performs(Task::kDeadline)) continue;
    if (!backlog_->cheaper.empty()) {
      std::vector<uint64_t> tokens = std::exchange(backlog_->cheaper, {});
      std::ranges::sort(tokens);
      tokens.erase(std::unique(tokens.begin(), tokens.end()), tokens.end());
      LookAtCheaper(tokens, events);
      continue;
    }
    if (performs(Task::kLastCall) || performs(Task::kWaitLimit) || performs(Task::kRestEnd) ||
        performs(Task::kActivation))
      continue;
    if (std::exchange(backlog_->switched, false)) {
      ConsiderAll(MatchCause::kSwitch, events);
    } else if (const std::optional<double> number = std::exchange(backlog_->batch, {})) {
      if (CanBatch(*state_)) RunBatch(*number, events);
    } else if (!performs(Task::kOfferTimeout)) {
      backlog_.reset();
      return true;
    }
  }
  return false;
}

BatchResult Engine::SolveBatchAt(double number, double now) const {
  return SolveBatch(
      state_->pools(), *state_->batch_rule(), static_cast<uint64_t>(number),
      state_->config().min_utility, [&] { return state_->NewIndex(); }, {}, now);
}

void Engine::RunBatch(double number, Events& events) {
  const double now = state_->time();
  const BatchRule rule = *state_->batch_rule();
  const BatchResult result = SolveBatchAt(number, now);
  const MatchCause cause = result.approximate ? MatchCause::kApproximateBatch : MatchCause::kBatch;
  planned_.clear();
  for (const auto& [waiters, utility] : result.pairs) {
    const auto& [buyer, seller] = waiters;
    if (rule.plans) {
      const double travel_time = TravelTime(*buyer, *seller);
      const double start_time = std::max(buyer->visit.ready_time(),
                                         std::max(now, seller->visit.ready_time()) + travel_time);
      if (!(start_time - travel_time < now + rule.window)) {
        planned_[buyer->token] = seller->token;
        planned_[seller->token] = buyer->token;
        continue;
      }
    }
    EmitMatch(buyer->visit.Unpack(), seller->visit.Unpack(), utility, cause, events);
  }
  batch_done_ = number;
  batch_gap_ = result.approximate ? result.gap : 0;
}

void Engine::MakeLastCall(Waiter& waiter, Events& events) {
  state_->last_calls().Remove(waiter);
  TryMatch(waiter, {.min_rank = state_->rule().LastRank(waiter)}, MatchCause::kLastCall, events);
}

void Engine::LookAtCheaper(const std::vector<uint64_t>& tokens, Events& events) {
  ForEachPooled(tokens, [&](Waiter& waiter) {
    TryMatch(waiter, {.min_rank = MinRank(waiter)}, MatchCause::kLowerPrice, events);
  });
}

// A pair's rest is at both of its ends, so all end before anyone looks.
void Engine::EndRests(Events& events) {
  std::vector<uint64_t> rested;
  while (state_->rest_ends().next_time() <= state_->time()) {
    rested.push_back(state_->rest_ends().next());
    Emit(Rested{state_->roster().Find(rested.back())->visit.Unpack()}, events);
  }
  ForEachPooled(rested, [&](Waiter& waiter) { Consider(waiter, MatchCause::kRetry, events); });
}

void Engine::TimeOutOffer(double target, Events& events) {
  const OpenMatch& match = state_->next_offer();
  const double rest = match.offer->retry_after.value_or(kDefaultRetryAfter);
  const std::optional<OfferTerms>& terms = state_->config().offer;
  const double round = (terms ? terms->timeout : kNever) + rest;
  const double retry_time = std::max(state_->time() + rest, target - kMostOffersInAJump * round);
  EmitDecline(match, {true, true}, retry_time, /*ttl=*/std::nullopt, /*timed_out=*/true, events);
}

bool Engine::MayMatchBefore(double time) const {
  Agenda agenda = AgendaAfter(0);
  agenda[Task::kDeadline] = kNever;
  return agenda.HasTaskBefore(time);
}

void Engine::RunIfAnyoneMayLeave(double time, Events& events) {
  if (AgendaAfter(0).HasTaskBefore(time)) RunUntil(time, false, events);
}

}  // namespace matcher::internal
