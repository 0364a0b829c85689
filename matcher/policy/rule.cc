#include "matcher/policy/rule.h"

#include <variant>

#include "matcher/base/checks.h"
#include "matcher/base/status_macros.h"
#include "matcher/policy/prices.h"

namespace matcher::internal {
namespace {

using RuleOrError = absl::StatusOr<std::unique_ptr<Rule>>;

class PopulationRule final : public Rule {
 public:
  explicit PopulationRule(BySide<uint64_t> thresholds) : thresholds_(thresholds) {}

  double MinRank(const Waiter& seeker, const Pool& opposite) const override {
    const uint64_t needed = thresholds_[seeker.side()];
    return opposite.CountCompatibleClasses(seeker.classes) >= needed ? -kNever : kNever;
  }

 private:
  BySide<uint64_t> thresholds_;
};

class ThresholdRule final : public Rule {
 public:
  ThresholdRule(BySide<double> min_ranks, std::optional<LastCallRule> last_call)
      : min_ranks_(min_ranks), last_call_(last_call) {}

  double MinRank(const Waiter& seeker, const Pool& /*opposite*/) const override {
    return min_ranks_[seeker.side()];
  }
  std::optional<LastCallRule> last_call() const override { return last_call_; }

 private:
  BySide<double> min_ranks_;
  std::optional<LastCallRule> last_call_;
};

class BatchOnlyRule final : public Rule {
 public:
  explicit BatchOnlyRule(const BatchRule& batch) : batch_(batch) {}

  double MinRank(const Waiter& /*seeker*/, const Pool& /*opposite*/) const override {
    return kNever;
  }
  std::optional<BatchRule> batch() const override { return batch_; }

 private:
  BatchRule batch_;
};

RuleOrError Make(const Greedy& /*policy*/) {
  return std::make_unique<ThresholdRule>(BySide<double>{-kNever, -kNever}, std::nullopt);
}

RuleOrError Make(const PopulationThreshold& policy) {
  return std::make_unique<PopulationRule>(
      BySide<uint64_t>{policy.buyer, policy.seller.value_or(policy.buyer)});
}

RuleOrError Make(const UtilityThreshold& policy) {
  const double seller = policy.seller.value_or(policy.buyer);
  RETURN_IF_ERROR(CheckFinite("policy.utility_threshold.buyer", policy.buyer));
  RETURN_IF_ERROR(CheckFinite("policy.utility_threshold.seller", seller));
  return std::make_unique<ThresholdRule>(BySide<double>{Above(policy.buyer), Above(seller)},
                                         std::nullopt);
}

RuleOrError Make(const Batch& policy) {
  RETURN_IF_ERROR(CheckPositive("policy.batch.window", policy.window));
  RETURN_IF_ERROR(CheckFinite("policy.batch.floor", policy.floor));
  return std::make_unique<BatchOnlyRule>(BatchRule{.window = policy.window, .floor = policy.floor});
}

RuleOrError Make(const BatchRandom& policy) {
  RETURN_IF_ERROR(CheckPositive("policy.batch_random.window", policy.window));
  return std::make_unique<BatchOnlyRule>(BatchRule{.window = policy.window, .seed = policy.seed});
}

RuleOrError Make(const LastCall& policy) {
  RETURN_IF_ERROR(CheckFinite("policy.last_call.threshold", policy.threshold));
  RETURN_IF_ERROR(CheckFinite("policy.last_call.last_threshold", policy.last_threshold));
  RETURN_IF_ERROR(CheckNotNegative("policy.last_call.lead_time", policy.lead_time));
  const double min_rank = Above(policy.threshold);
  return std::make_unique<ThresholdRule>(
      BySide<double>{min_rank, min_rank},
      LastCallRule{policy.lead_time, Above(policy.last_threshold)});
}

RuleOrError Make(const Priced& policy) { return MakePricedRule(policy); }

// Its Learner sets the prices and the least ranks.
RuleOrError Make(const Adaptive& /*policy*/) {
  return std::make_unique<ThresholdRule>(BySide<double>{-kNever, -kNever}, LastCallRule{});
}

}  // namespace

RuleOrError MakeRule(const Policy& policy) {
  return std::visit([](const auto& kind) { return Make(kind); }, policy);
}

}  // namespace matcher::internal
