// The passes over all who wait, after a new config, a rematch or a trial's switch.
#include <algorithm>
#include <cstddef>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/engine.h"

namespace matcher::internal {
namespace {

using Kind = Sweep::Kind;

// One step passes over this many agents who need no look.
constexpr size_t kPassedInAStep = 256;

bool Concerns(const State& state, Kind kind, const Waiter& waiter) {
  switch (kind) {
    case Kind::kLastCalls:
      return waiter.visit.deadline() - state.rule().last_call_lead().value_or(-kNever) <=
             state.time();
    case Kind::kOverdue:
      return waiter.overdue;
    case Kind::kUntried:
      return waiter.picky && !waiter.visit.Unpack()->tried.empty();
    default:
      return true;
  }
}

}  // namespace

absl::Status Engine::Rematch(double time, Events& events) {
  RETURN_IF_ERROR(CheckFinite("time", time));
  if (time > state_->time()) RETURN_IF_ERROR(RunUntil(time, false, events));
  QueueRematch(MatchCause::kRematch);
  return absl::OkStatus();
}

void Engine::QueueLooks(bool rematch) {
  rematch |= std::ranges::count(sweeps_, Kind::kEveryone, &Sweep::kind) > 0;
  sweeps_.clear();
  const auto queue = [&](Kind kind) {
    sweeps_.push_back({.kind = kind, .last_token = state_->sequence()});
  };
  if (state_->rule().last_call_lead()) queue(Kind::kLastCalls);
  if (state_->config().max_wait) queue(Kind::kOverdue);
  queue(Kind::kActivations);
  if (rematch) QueueRematch(MatchCause::kRematch);
}

// Those who have tried a mate go first, so that an older mate whom they have tried does not take
// them from one whom they have not.
void Engine::QueueRematch(MatchCause cause) {
  std::erase_if(sweeps_, [](const Sweep& sweep) { return sweep.kind >= Kind::kUntried; });
  if (state_->config().paused) return;
  for (const Kind kind : {Kind::kUntried, Kind::kEveryone})
    sweeps_.push_back({kind, cause, state_->sequence()});
}

absl::Status Engine::FinishSweeps(Events& events) {
  while (sweeping()) {
    if (pace_ != nullptr && pace_->IsSpent()) return Behind();
    deferral_.overrun = true;
    Perform(state_->refitting() ? Task::kRefit : Task::kSweep, state_->time(), state_->time(),
            events);
  }
  return absl::OkStatus();
}

Unfinished Engine::unfinished() const {
  if (!rested_.empty() || std::ranges::count(sweeps_, Kind::kEveryone, &Sweep::kind) > 0)
    return Unfinished::kRematch;
  const double due = std::min(state_->last_calls().next_time(), state_->wait_limits().next_time());
  return sweeping() || !overdue_.empty() || due <= state_->time() ? Unfinished::kTimers
                                                                  : Unfinished::kNothing;
}

void Engine::LineUp(const Waiter& waiter, Line& line) const {
  line.Add(waiter.token, state_->utility().OwnPriority(waiter.visit, state_->time()).value_or(0));
}

void Engine::AdvanceSweep(Events& events) {
  Sweep& sweep = sweeps_.front();
  if (sweep.kind == Kind::kActivations) {
    if (state_->activations().next_time() <= state_->time()) return ActivateNext(events);
    sweep.passed_token = sweep.last_token;
  }
  const bool ordered = sweep.kind != Kind::kLastCalls && !state_->config().priority.empty();
  Waiter* next = nullptr;
  size_t passed = 0;
  const bool more = state_->PassPooled(sweep.passed_token, sweep.last_token, [&](Waiter& waiter) {
    if (Concerns(*state_, sweep.kind, waiter))
      ordered ? LineUp(waiter, sweep.line) : void(next = &waiter);
    return next == nullptr && ++passed < kPassedInAStep;
  });
  if (!more) {
    if (sweep.line.empty()) return void(sweeps_.erase(sweeps_.begin()));
    next = state_->FindPooled(sweep.line.Take());
  }
  if (next == nullptr) return;
  if (sweep.kind == Kind::kLastCalls) return MakeLastCall(*next, events);
  if (sweep.kind == Kind::kOverdue) return TakeBestMate(*next, events);
  Consider(*next, sweep.cause, events, /*untried_only=*/sweep.kind == Kind::kUntried);
}

}  // namespace matcher::internal
