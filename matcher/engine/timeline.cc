// What the passing of time does to a market.
#include <algorithm>
#include <cmath>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"
#include "matcher/policy/batch/batch.h"

namespace matcher::internal {
namespace {

// A batch that matched nobody would do so again, so batches rest until the next event. A random
// batch may draw better luck, and gets this many tries first.
constexpr double kRandomBatchTries = 64;

// A pair that never answers is offered again and again. However far the clock jumps, only this many
// rounds are played out, the last ones.
constexpr double kMostOffersInAJump = 1000;

double NextDispatchTime(const State& state) {
  return std::min({state.wait_limits().next_time(), state.rest_ends().next_time(),
                   state.offer_deadlines().next_time()});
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
  const std::optional<BatchRule>& batch = state_->batch_rule();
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
      Emit(Retuned{state_->learner()->job()->Run().forecast}, events);
    } else if (call_time <= std::min({time, deadline, dispatch_time})) {
      state_->AdvanceClock(call_time);
      MakeLastCall(state_->last_calls().next(), events);
    } else if (deadline <= std::min({time, dispatch_time, batch_time})) {
      state_->AdvanceClock(deadline);
      Emit(Expired{state_->deadlines().next().visit.Unpack()}, events);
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

void Engine::ReviewPrices(Events& events) {
  ForEachPooled(state_->ReviewPrices(), [&](Waiter& waiter) {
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
  double retry_time = kNever;
  if (const std::optional<double> rest = match.offer->retry_after) {
    const std::optional<OfferTerms>& terms = state_->config().offer;
    const double round = (terms ? terms->timeout : kNever) + *rest;
    retry_time = std::max(state_->time() + *rest, target - kMostOffersInAJump * round);
  }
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
