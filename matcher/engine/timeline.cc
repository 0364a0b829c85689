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

double NextDispatchTime(const State& state) {
  return std::min({state.wait_limits().next_time(), state.rest_ends().next_time(),
                   state.offer_deadlines().next_time()});
}

bool CanBatch(const State& state) {
  const auto& [buyers, sellers] = state.pools();
  return state.batch_rule() && !state.config().paused && buyers.size() > 0 && sellers.size() > 0;
}

BatchClock BatchClockOf(const State& state) {
  return {*state.first_arrival_time(), state.time(), state.last_event_time(),
          state.last_event_was_batch()};
}

}  // namespace

absl::Status Engine::AdvanceTime(double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  RunUntil(time, true, events);
  return absl::OkStatus();
}

double Engine::NextDueTime() const {
  return std::min({state_->last_calls().next_time(), state_->deadlines().next_time(),
                   state_->review_time(), state_->solve_time(), NextDispatchTime(*state_),
                   NextBatch(batch_done_).second});
}

std::pair<double, double> Engine::NextBatch(double done) const {
  if (!CanBatch(*state_)) return {0, kNever};
  return internal::NextBatch(*state_->batch_rule(), BatchClockOf(*state_), done);
}

// At one instant, things happen in the order of these branches.
void Engine::RunUntil(double time, bool close_instant, Events& events) {
  time = std::max(time, state_->time());
  while (NextDueTime() <= time) {
    const double call_time = state_->last_calls().next_time();
    const double deadline = state_->deadlines().next_time();
    const double dispatch_time = NextDispatchTime(*state_);
    const auto [batch_number, batch_time] = NextBatch(batch_done_);
    const double solve_time = state_->solve_time();
    if (state_->review_time() <= std::min({time, solve_time, call_time, deadline, dispatch_time})) {
      ReviewPrices(events);
    } else if (solve_time <= time && solve_time < std::min({call_time, deadline, dispatch_time})) {
      state_->AdvanceClock(solve_time);
      Retune(events);
    } else if (call_time <= std::min({time, deadline, dispatch_time})) {
      state_->AdvanceClock(call_time);
      MakeLastCall(state_->last_calls().next(), events);
    } else if (deadline <= std::min({time, dispatch_time, batch_time})) {
      state_->AdvanceClock(deadline);
      ExpireNext(events);
    } else if (dispatch_time <= std::min(time, batch_time)) {
      state_->AdvanceClock(dispatch_time);
      if (state_->wait_limits().next_time() == dispatch_time) {
        TakeBestMate(state_->PassWaitLimit(), events);
      } else if (state_->rest_ends().next_time() == dispatch_time) {
        EndRests(events);
      } else {
        TimeOutOffer(time, events);
      }
    } else if (batch_time < time || (close_instant && batch_time == time)) {
      state_->AdvanceClock(batch_time);
      RunBatch(batch_number, events);
    } else {
      break;
    }
  }
  state_->AdvanceClock(time);
}

bool Engine::Resume(double time, size_t most_events, Events& events) {
  time = std::max(time, state_->time());
  if (!backlog_) {
    Backlog& backlog = backlog_.emplace();
    if (CanBatch(*state_))
      backlog.batch = LastBatchUntil(*state_->batch_rule(), BatchClockOf(*state_), time);
    state_->ReviewPricesUntil(time, backlog.cheaper);
    state_->AdvanceClock(time);
    if (state_->solve_time() <= time) Retune(events);
    state_->ReviewPricesUntil(time, backlog.cheaper);
  }
  while (events.size() < most_events) {
    if (state_->deadlines().next_time() <= time) {
      ExpireNext(events);
    } else if (!backlog_->cheaper.empty()) {
      std::vector<uint64_t> tokens = std::exchange(backlog_->cheaper, {});
      std::ranges::sort(tokens);
      tokens.erase(std::unique(tokens.begin(), tokens.end()), tokens.end());
      LookAtCheaper(tokens, events);
    } else if (state_->last_calls().next_time() <= time) {
      MakeLastCall(state_->last_calls().next(), events);
    } else if (state_->wait_limits().next_time() <= time) {
      TakeBestMate(state_->PassWaitLimit(), events);
    } else if (state_->rest_ends().next_time() <= time) {
      EndRests(events);
    } else if (const std::optional<double> number = std::exchange(backlog_->batch, {})) {
      if (CanBatch(*state_)) RunBatch(*number, events);
    } else if (state_->offer_deadlines().next_time() <= time) {
      TimeOutOffer(time, events);
    } else {
      backlog_.reset();
      return true;
    }
  }
  return false;
}

void Engine::Retune(Events& events) {
  Emit(Retuned{state_->learner()->job()->Run().forecast}, events);
}

void Engine::ExpireNext(Events& events) {
  Emit(Expired{state_->deadlines().next().visit.Unpack()}, events);
}

void Engine::RunBatch(double number, Events& events) {
  const BatchResult result =
      SolveBatch(state_->pools(), *state_->rule().batch(), static_cast<uint64_t>(number),
                 state_->config().min_utility, [&] { return state_->NewIndex(); });
  const MatchCause cause = result.approximate ? MatchCause::kApproximateBatch : MatchCause::kBatch;
  for (const auto& [waiters, utility] : result.pairs)
    EmitMatch(waiters.buyer->visit.Unpack(), waiters.seller->visit.Unpack(), utility, cause,
              events);
  batch_done_ = number;
  batch_gap_ = result.approximate ? result.gap : 0;
}

void Engine::MakeLastCall(Waiter& waiter, Events& events) {
  state_->last_calls().Remove(waiter);
  TryMatch(waiter, {.min_rank = LastRank(waiter)}, MatchCause::kLastCall, events);
}

void Engine::ReviewPrices(Events& events) { LookAtCheaper(state_->ReviewPrices(), events); }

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
  EmitDecline(match, {true, true}, retry_time, /*timed_out=*/true, events);
}

bool Engine::MayMatchBefore(double time) const {
  return std::min({state_->last_calls().next_time(), state_->review_time(), state_->solve_time(),
                   NextDispatchTime(*state_)}) <= time ||
         NextBatch(0).second < time;
}

void Engine::RunIfAnyoneMayLeave(double time, Events& events) {
  if (state_->deadlines().next_time() <= time || MayMatchBefore(time))
    RunUntil(time, false, events);
}

}  // namespace matcher::internal
