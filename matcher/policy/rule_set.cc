#include "matcher/policy/rule_set.h"

#include <utility>

#include "matcher/base/errors.h"
#include "matcher/policy/catalog.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

// One config for each arm, with that arm's policy as its own.
std::vector<MarketConfig> ConfigsByArm(const MarketConfig& config) {
  std::vector<MarketConfig> configs(config.trial ? 2 : 1, config);
  if (config.trial) configs.back().policy = config.trial->policy;
  return configs;
}

}  // namespace

absl::StatusOr<RuleSet> RuleSet::Create(const MarketConfig& config, const UtilityPtr& utility) {
  RuleSet set;
  for (const MarketConfig& own : ConfigsByArm(config)) {
    absl::StatusOr<std::unique_ptr<Rule>> rule = MakeRule(own, utility);
    if (!rule.ok()) return set.rules_.empty() ? rule.status() : At("trial", rule.status());
    set.rules_.push_back(*std::move(rule));
  }
  return set;
}

absl::StatusOr<RuleSet> RuleSet::Create(const MarketConfig& config) {
  const MarketConfig policies{.policy = config.policy, .trial = config.trial};
  return Create(policies, CompileUtility(policies, {}));
}

bool RuleSet::Inherit(RuleSet& old, const MarketConfig& config, const UtilityPtr& utility) {
  const std::vector<MarketConfig> configs = ConfigsByArm(config);
  bool kept = false;
  for (size_t place = 0; place < configs.size(); ++place) {
    for (std::unique_ptr<Rule>& rule : old.rules_) {
      if (rule == nullptr || !rule->Adopt(configs[place], utility)) continue;
      rules_[place] = std::move(rule);
      kept = true;
      break;
    }
  }
  return kept;
}

void RuleSet::SwitchTo(Arm arm, double now) {
  arm_ = arm;
  for (const std::unique_ptr<Rule>& rule : rules_) rule->SetDeciding(rule.get() == Find(arm), now);
}

void RuleSet::KeepDeciding(Arm arm, double now) {
  arm_ = arm;
  for (const std::unique_ptr<Rule>& rule : rules_) {
    if (rule.get() != Find(arm)) rule->SetDeciding(false, now);
  }
}

std::optional<BatchRule> RuleSet::batch() const {
  const std::optional<BatchRule> first = rules_.front()->batch();
  return first ? first : rules_.back()->batch();
}

std::optional<Learning> RuleSet::Report() const {
  const std::optional<Learning> first = rules_.front()->Report();
  return first ? first : rules_.back()->Report();
}

void RuleSet::OnNewDeadline(Waiter& waiter, double deadline, double now) {
  const bool before = waiter.renewed;
  bool after = before;
  for (const std::unique_ptr<Rule>& rule : rules_) {
    waiter.renewed = before;
    rule->OnNewDeadline(waiter, deadline, now);
    after |= waiter.renewed;
  }
  waiter.renewed = after;
}

}  // namespace matcher::internal
