#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/policy/rule.h"

namespace matcher::internal {

// A market's rules: one, or in a trial two. All of them observe, and one decides.
class RuleSet {
 public:
  // The control decides. An error names the parameter that is wrong.
  static absl::StatusOr<RuleSet> Create(const MarketConfig& config, const UtilityPtr& utility);
  // The config's rules outside any market, to check them or to ask how they behave.
  static absl::StatusOr<RuleSet> Create(const MarketConfig& config);

  // Puts each of the `old` rules that can take up the new config in place of a new one, so that
  // what it has learned is kept whichever arm it moves to. Returns whether any was kept.
  bool Inherit(RuleSet& old, const MarketConfig& config, const UtilityPtr& utility);

  void SwitchTo(Arm arm, double now);
  // For a rule that decides already, and so has nothing to start afresh.
  void KeepDeciding(Arm arm, double now);
  Arm arm() const { return arm_; }
  Rule& deciding() const { return *Find(arm_); }
  // Null for the trial's arm if there is no trial.
  Rule* Find(Arm arm) const {
    const auto place = static_cast<size_t>(arm);
    return place < rules_.size() ? rules_[place].get() : nullptr;
  }
  // The rule whose solve is due first.
  Rule& solver() const {
    return **std::ranges::min_element(rules_, {}, [](auto& rule) { return rule->solve_time(); });
  }
  bool has_memory() const {
    return std::ranges::any_of(rules_, [](auto& rule) { return rule->has_memory(); });
  }
  // These two are those of the first rule that has one.
  std::optional<BatchRule> batch() const;
  std::optional<Learning> Report() const;

  // Calls one of Rule's observers on every rule.
  template <typename Observer, typename... Arguments>
  void Tell(Observer observe, Arguments&&... arguments) {
    for (const std::unique_ptr<Rule>& rule : rules_) (*rule.*observe)(arguments...);
  }
  // Each rule sees the waiter without the mark that another has just left on it.
  void OnNewDeadline(Waiter& waiter, double deadline, double now);

 private:
  std::vector<std::unique_ptr<Rule>> rules_;  // By arm.
  Arm arm_ = Arm::kControl;
};

}  // namespace matcher::internal
