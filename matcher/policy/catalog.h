// The policies that a config can name.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/policy/rule.h"

namespace matcher::internal {

// The rule for `config.policy`. An error names the parameter that is wrong.
absl::StatusOr<std::unique_ptr<Rule>> MakeRule(const MarketConfig& config,
                                               const UtilityPtr& utility);

// The policy's rule outside any market, to check it or to ask how it behaves.
absl::StatusOr<std::unique_ptr<Rule>> MakeRule(const Policy& policy);

}  // namespace matcher::internal
