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

}  // namespace matcher::internal
