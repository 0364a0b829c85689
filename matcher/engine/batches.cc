// A batch, from when it is due to its last match. Nothing else happens in the market meanwhile.
#include <algorithm>
#include <cstddef>
#include <utility>

#include "matcher/engine/engine.h"
#include "matcher/policy/batch/batch.h"
#include "matcher/policy/batch/schedule.h"

namespace matcher::internal {
namespace {

// A batch with this many possible pairs takes about a millisecond.
constexpr size_t kMostPairsOfSmallBatch = 50'000;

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

std::pair<double, double> Engine::NextBatch(double done) const {
  if (!CanBatch(*state_)) return {0, kNever};
  return internal::NextBatch(*state_->batch_rule(), BatchClockOf(*state_), done);
}

std::optional<double> Engine::MissedBatch(double time) const {
  // A side that is empty may fill as scheduled agents take part.
  if (!CanBatch(*state_) && !(state_->batch_rule() && state_->activations().next_time() <= time))
    return std::nullopt;
  return LastBatchUntil(*state_->batch_rule(), BatchClockOf(*state_), time);
}

void Engine::BeginBatch(double number) {
  if (CanBatch(*state_)) batch_ = {number};
}

bool Engine::has_large_batch() const {
  const auto& [buyers, sellers] = state_->pools();
  return batch_ && !batch_->solved && buyers.size() * sellers.size() > kMostPairsOfSmallBatch;
}

BatchResult Engine::SolveBatchAt(double number, double now) const {
  return SolveBatch(
      state_->pools(), *state_->batch_rule(), static_cast<uint64_t>(number),
      state_->config().min_utility, [&] { return state_->NewIndex(); }, {}, now);
}

void Engine::TakeSolution(BatchResult solution) {
  batch_gap_ = solution.approximate ? solution.gap : 0;
  batch_->solved = std::move(solution);
  planned_.clear();
}

void Engine::AdvanceBatch(double target, Events& events) {
  if (!batch_->solved) TakeSolution(SolveOpenBatch());
  const double now = state_->time();
  const BatchRule& rule = *state_->batch_rule();
  const BatchResult& result = *batch_->solved;
  if (batch_->next_pair == result.pairs.size()) {
    batch_done_ = std::exchange(batch_, std::nullopt)->number;
    if (!CanBatch(*state_)) return;
    const double until = SkippableUntil(Task::kBatch, rule.window, target);
    batch_done_ = LastBatchUntil(rule, BatchClockOf(*state_), until).value_or(batch_done_);
    return;
  }
  const auto& [waiters, utility] = result.pairs[batch_->next_pair++];
  const auto& [buyer, seller] = waiters;
  if (rule.plans) {
    const double travel_time = TravelTime(*buyer, *seller);
    const double start_time = std::max(buyer->visit.ready_time(),
                                       std::max(now, seller->visit.ready_time()) + travel_time);
    if (!(start_time - travel_time < now + rule.window)) {
      planned_[buyer->token] = seller->token;
      planned_[seller->token] = buyer->token;
      return;
    }
  }
  EmitMatch(buyer->visit.Unpack(), seller->visit.Unpack(), utility,
            result.approximate ? MatchCause::kApproximateBatch : MatchCause::kBatch, events);
}

}  // namespace matcher::internal
