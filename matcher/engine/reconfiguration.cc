// The parts of State that take up a new config.
#include <optional>
#include <utility>
#include <vector>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/engine/deadline.h"
#include "matcher/engine/state.h"
#include "matcher/engine/validation.h"
#include "matcher/policy/catalog.h"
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
  RETURN_IF_ERROR(MakeRule(config.policy).status());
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
  std::vector<Waiter*> waiting = pools_.buyer.waiters();
  for (Waiter* seller : pools_.seller.waiters()) waiting.push_back(seller);
  for (Waiter* waiter : waiting) LeavePool(*waiter);
  const Shape shape = ShapeUnder(*reconfigured.config);
  const auto before = std::exchange(config_, reconfigured.config);
  const bool same_pairs = shape == shape_ && SamePairs(*before, *config_);
  const bool had_scores = utility_->reads_scores();
  SetShape(shape);
  if (had_scores && !utility_->reads_scores()) {
    for (Waiter* waiter : AllWaiters()) DropScores(*waiter);
  }
  const bool prices_stand = same_pairs && rule_->Adopt(*config_, utility_);
  if (!prices_stand) {
    // Only a rule with a memory leaves marks on the waiters.
    if (rule_->has_memory()) {
      for (Waiter* waiter : AllWaiters()) waiter->renewed = false;
    }
    StartRule().IgnoreError();  // The config has been checked.
  }
  batch_rule_ = rule_->batch();
  if (!first_arrival_time_) return;
  ResetPools();
  for (Waiter* waiter : waiting) {
    if (!prices_stand) Describe(*waiter, *waiter->visit.Unpack());
    EnterPool(*waiter);
  }
  if (config_->lookahead != before->lookahead) Reschedule();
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
