// The parts of State that take up a new config, or the other policy of a trial.
#include <optional>
#include <utility>
#include <vector>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"
#include "matcher/engine/state.h"
#include "matcher/engine/validation.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

// Whether, given the same shape, pairs are worth the same under both configs, and an agent that was
// good enough for one is good enough for the other.
bool SamePairs(const MarketConfig& one, const MarketConfig& other) {
  if (!SameUtility(one, other)) return false;
  const Needs first = NeedsOf(one);
  const Needs second = NeedsOf(other);
  return first.location == second.location && first.scores == second.scores &&
         first.required_attributes == second.required_attributes;
}

bool HoldsPlace(const Waiter& waiter) { return !waiter.matched || waiter.offered; }

}  // namespace

Shape State::ShapeUnder(const MarketConfig& config) const {
  if (!first_arrival_time_) return {};
  Agent oldest;
  roster_.ForEachAfter(0, [&](const Waiter& waiter) {
    if (HoldsPlace(waiter)) oldest = waiter.visit.Unpack()->agent;
    return !HoldsPlace(waiter);
  });
  return NextShape(*config_, shape_, config, oldest);
}

absl::Status State::CheckNextConfig(const MarketConfig& config) const {
  RETURN_IF_ERROR(CheckConfig(config));
  RETURN_IF_ERROR(RuleSet::Create(config).status());
  const Shape shape = ShapeUnder(config);
  if (shape == shape_ && SamePairs(*config_, config)) return absl::OkStatus();
  const UtilityPtr utility = CompileUtility(config, shape);
  absl::Status status;
  roster_.ForEachAfter(0, [&](const Waiter& waiter) {
    if (!HoldsPlace(waiter)) return true;
    const VisitPtr visit = waiter.visit.Unpack();
    if (const absl::Status fits = utility->Check(visit->agent); !fits.ok()) {
      status = absl::FailedPreconditionError(
          absl::StrCat(Quote(visit->agent.id),
                       " is waiting, and does not fit the new config: ", fits.message()));
    }
    return status.ok();
  });
  return status;
}

void State::On(const Reconfigured& reconfigured) {
  const std::vector<Waiter*> waiting = EmptyPools();
  const Shape shape = ShapeUnder(*reconfigured.config);
  const auto before = std::exchange(config_, reconfigured.config);
  const bool same_pairs = shape == shape_ && SamePairs(*before, *config_);
  const bool had_scores = utility_->reads_scores();
  SetShape(shape);
  if (had_scores && !utility_->reads_scores()) {
    for (Waiter* waiter : AllWaiters()) DropScores(*waiter);
  }
  // Periods under other policies or another utility say nothing of these.
  if (!same_pairs || before->policy != config_->policy || before->trial != config_->trial)
    ledger_.reset();
  const Rule* const decided = &rule();
  const bool had_memory = rules_.has_memory();
  RuleSet old = std::exchange(rules_, *RuleSet::Create(*config_, utility_));  // It was checked.
  // Only a rule with a memory leaves marks on the waiters.
  if (!(same_pairs && rules_.Inherit(old, *config_, utility_)) && had_memory) {
    for (Waiter* waiter : AllWaiters()) waiter->renewed = false;
  }
  const Arm arm = FindTurn();
  const bool prices_stand = rules_.Find(arm) == decided;
  prices_stand ? rules_.KeepDeciding(arm, time_) : rules_.SwitchTo(arm, time_);
  FillPools(waiting, /*reprice=*/!prices_stand);
  if (config_->lookahead != before->lookahead) Reschedule();
}

bool State::SwitchUntil(double time) {
  if (time < turn_end_) return false;
  AdvanceClock(ledger_->turns().TurnStart(time));
  const std::vector<Waiter*> waiting = EmptyPools();
  rules_.SwitchTo(FindTurn(), time_);
  FillPools(waiting, /*reprice=*/true);
  return true;
}

Arm State::FindTurn() {
  turn_start_ = -kNever;
  turn_end_ = kNever;
  if (!config_->trial || !first_arrival_time_) return Arm::kControl;
  if (!ledger_) ledger_.emplace(*config_->trial, time_);
  const Turns& turns = ledger_->turns();
  turn_start_ = turns.TurnStart(time_);
  turn_end_ = turns.TurnEnd(time_);
  return turns.ArmOf(turns.PeriodAt(time_));
}

std::vector<Waiter*> State::EmptyPools() {
  std::vector<Waiter*> waiters = pools_.buyer.waiters();
  for (Waiter* seller : pools_.seller.waiters()) waiters.push_back(seller);
  for (Waiter* waiter : waiters) LeavePool(*waiter);
  return waiters;
}

void State::FillPools(const std::vector<Waiter*>& waiters, bool reprice) {
  batch_rule_ = rule().batch();
  if (!first_arrival_time_) return;
  ResetPools();
  for (Waiter* waiter : waiters) {
    if (reprice) Describe(*waiter, *waiter->visit.Unpack());
    EnterPool(*waiter);
  }
}

// Those who take part already go on doing so.
void State::Reschedule() {
  for (Waiter* waiter : AllWaiters()) {
    if (!waiter->scheduled) continue;
    Visit visit = *waiter->visit.Unpack();
    ScheduleStay(visit, *config_, time_);
    LeavePool(*waiter);
    waiter->visit = OpenVisit(visit);
    Park(*waiter);
  }
}

}  // namespace matcher::internal
