#include "matcher/policy/catalog.h"

#include <algorithm>
#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/overloaded.h"
#include "matcher/base/status_macros.h"
#include "matcher/policy/adaptive/learner.h"
#include "matcher/policy/prices.h"

namespace matcher::internal {
namespace {

using RuleOrError = absl::StatusOr<std::unique_ptr<Rule>>;

class PopulationRule final : public Rule {
 public:
  explicit PopulationRule(BySide<uint64_t> thresholds) : thresholds_(thresholds) {}

  double MinRank(const Waiter& seeker, const Pool& opposite, double /*now*/) const override {
    return MatesLacking(seeker, opposite) == 0 ? -kNever : kNever;
  }
  uint64_t MatesLacking(const Waiter& seeker, const Pool& opposite) const override {
    const uint64_t needed = thresholds_[seeker.side()];
    return needed - std::min<uint64_t>(needed, opposite.CountCompatibleClasses(seeker.classes));
  }

 private:
  BySide<uint64_t> thresholds_;
};

class ThresholdRule : public Rule {
 public:
  explicit ThresholdRule(BySide<double> min_ranks) : min_ranks_(min_ranks) {}

  double MinRank(const Waiter& seeker, const Pool& /*opposite*/, double /*now*/) const override {
    return min_ranks_[seeker.side()];
  }

 private:
  BySide<double> min_ranks_;
};

class LastCallRule final : public ThresholdRule {
 public:
  explicit LastCallRule(const LastCall& policy)
      : ThresholdRule({Above(policy.threshold), Above(policy.threshold)}), policy_(policy) {}

  std::optional<double> last_call_lead() const override { return policy_.lead_time; }
  double LastRank(const Waiter& /*waiter*/) const override { return Above(policy_.last_threshold); }

 private:
  LastCall policy_;
};

class BatchOnlyRule final : public Rule {
 public:
  explicit BatchOnlyRule(const BatchRule& batch) : batch_(batch) {}

  double MinRank(const Waiter& /*seeker*/, const Pool& /*opposite*/,
                 double /*now*/) const override {
    return kNever;
  }
  std::optional<BatchRule> batch() const override { return batch_; }

 private:
  BatchRule batch_;
};

RuleOrError Make(const Greedy& /*policy*/) {
  return std::make_unique<ThresholdRule>(BySide<double>{-kNever, -kNever});
}

RuleOrError Make(const PopulationThreshold& policy) {
  return std::make_unique<PopulationRule>(
      BySide<uint64_t>{policy.buyer, policy.seller.value_or(policy.buyer)});
}

RuleOrError Make(const UtilityThreshold& policy) {
  const double seller = policy.seller.value_or(policy.buyer);
  RETURN_IF_ERROR(CheckFinite("policy.utility_threshold.buyer", policy.buyer));
  RETURN_IF_ERROR(CheckFinite("policy.utility_threshold.seller", seller));
  return std::make_unique<ThresholdRule>(BySide<double>{Above(policy.buyer), Above(seller)});
}

RuleOrError Make(const Batch& policy) {
  RETURN_IF_ERROR(CheckPositive("policy.batch.window", policy.window));
  RETURN_IF_ERROR(CheckFinite("policy.batch.floor", policy.floor));
  return std::make_unique<BatchOnlyRule>(BatchRule{.window = policy.window, .floor = policy.floor});
}

RuleOrError Make(const Plan& policy) {
  RETURN_IF_ERROR(CheckPositive("policy.plan.window", policy.window));
  RETURN_IF_ERROR(CheckFinite("policy.plan.floor", policy.floor));
  return std::make_unique<BatchOnlyRule>(
      BatchRule{.window = policy.window, .floor = policy.floor, .plans = true});
}

RuleOrError Make(const BatchRandom& policy) {
  RETURN_IF_ERROR(CheckPositive("policy.batch_random.window", policy.window));
  return std::make_unique<BatchOnlyRule>(BatchRule{.window = policy.window, .seed = policy.seed});
}

RuleOrError Make(const LastCall& policy) {
  RETURN_IF_ERROR(CheckFinite("policy.last_call.threshold", policy.threshold));
  RETURN_IF_ERROR(CheckFinite("policy.last_call.last_threshold", policy.last_threshold));
  RETURN_IF_ERROR(CheckNotNegative("policy.last_call.lead_time", policy.lead_time));
  return std::make_unique<LastCallRule>(policy);
}

RuleOrError Make(const Priced& policy) { return MakePricedRule(policy); }

absl::Status CheckLimits(const Adaptive& policy) {
  for (const Side side : kSides) {
    if (const double share = policy.max_abandoned[side].value_or(0); !(share >= 0 && share <= 1)) {
      return Invalid("policy.adaptive.max_abandoned.", side == Side::kBuyer ? "buyer" : "seller",
                     " must be a share from 0 to 1, not ", share);
    }
  }
  return absl::OkStatus();
}

}  // namespace

RuleOrError MakeRule(const MarketConfig& config, const UtilityPtr& utility) {
  return std::visit(Overloaded{[&](const Adaptive& adaptive) -> RuleOrError {
                                 RETURN_IF_ERROR(CheckLimits(adaptive));
                                 return std::make_unique<Learner>(config, utility);
                               },
                               [](const auto& policy) { return Make(policy); }},
                    config.policy);
}

}  // namespace matcher::internal
