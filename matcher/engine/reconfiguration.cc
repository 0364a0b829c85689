// The parts of State that take up a new config, or the other policy of a trial.
#include <optional>
#include <utility>
#include <variant>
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

// What is left to a refit must not bear on whether a later event fits, since recovery does it at
// once. So a new index, and all that a rule with a memory sees, are brought up to date here.
void State::On(const Reconfigured& reconfigured) {
  CloseMatches(SIZE_MAX);  // A longer window must not open them again.
  const Shape shape = ShapeUnder(*reconfigured.config);
  const auto before = std::exchange(config_, reconfigured.config);
  const bool same_pairs = shape == shape_ && SamePairs(*before, *config_);
  const bool had_scores = utility_->reads_scores();
  SetShape(shape);
  if (had_scores && !utility_->reads_scores()) {
    for (Waiter* waiter : AllWaiters()) {
      Preserve(*waiter);
      DropScores(*waiter);
    }
  }
  // Periods under other policies or another utility say nothing of these.
  if (!same_pairs || before->policy != config_->policy || before->trial != config_->trial)
    ledger_.reset();
  const Rule* const decided = &rule();
  RuleSet old = std::exchange(rules_, *RuleSet::Create(*config_, utility_));  // It was checked.
  const bool inherited = same_pairs && rules_.Inherit(old, *config_, utility_);
  if (rules_.has_memory() && (!inherited || config_->trial)) {
    for (Waiter* waiter : AllWaiters()) {
      waiter->renewed = waiter->renewed && inherited;
      if (waiter->pooled()) rules_.Tell(&Rule::OnEntry, *waiter);
    }
  }
  const Arm arm = FindTurn();
  const bool prices_stand = rules_.Find(arm) == decided;
  prices_stand ? rules_.KeepDeciding(arm, time_) : rules_.SwitchTo(arm, time_);
  if (before->max_wait != config_->max_wait || before->max_wait_for != config_->max_wait_for) {
    wait_limits_ = {};
    overdue_ = {};
  }
  const bool same_index = same_pairs && before->priority == config_->priority &&
                          !std::holds_alternative<CustomUtility>(config_->utility);
  const bool reindexes = first_arrival_time_ && !same_index;
  if (reindexes) ReplacePools();
  BeginRefit(/*reprice=*/!prices_stand);
  if (reindexes) FinishRefit();
  if (reindexes || rules_.has_memory()) BuildIndexes();
  if (config_->lookahead != before->lookahead) Reschedule();
}

bool State::SwitchUntil(double time) {
  if (time < turn_end_) return false;
  AdvanceClock(ledger_->turns().TurnStart(time));
  rules_.SwitchTo(FindTurn(), time_);
  BeginRefit(/*reprice=*/true);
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

void State::ReplacePools() {
  for (const Side side : kSides) {
    const std::vector<Waiter*> waiters = pools_[side].waiters();
    pools_[side] = Pool(NewIndex());
    pools_[side].PutOffIndexing();
    for (Waiter* waiter : waiters) pools_[side].Insert(*waiter);
  }
}

void State::BeginRefit(bool reprice) {
  batch_rule_ = rule().batch();
  SetRecheckPeriod();
  refit_ = {.last_token = sequence_, .reprices = reprice};
  if (reprice && rules_.has_memory()) FinishRefit();
}

void State::RefitSome() {
  size_t left = 64;
  PassPooled(refit_.passed_token, refit_.last_token, [&](Waiter& waiter) {
    StopTimers(waiter);
    if (refit_.reprices)
      SetPrice(waiter, rule().Price(waiter, waiter.visit.Unpack()->agent, time_));
    StartTimers(waiter);
    return --left > 0;
  });
}

void State::FinishRefit() {
  while (refitting()) RefitSome();
}

// Those who take part already go on doing so.
void State::Reschedule() {
  for (Waiter* waiter : AllWaiters()) {
    if (!waiter->scheduled) continue;
    Preserve(*waiter);
    Visit visit = *waiter->visit.Unpack();
    ScheduleStay(visit, *config_, time_);
    LeavePool(*waiter);
    waiter->visit = OpenVisit(visit);
    Park(*waiter);
  }
}

}  // namespace matcher::internal
