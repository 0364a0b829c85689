// Utilities and policies as people type them: `surplus:4`, `batch:10s,4.25`.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/config.h"

namespace matcher {

absl::StatusOr<Utility> ParseUtility(absl::string_view text);
absl::StatusOr<Policy> ParsePolicy(absl::string_view text);

// The text parses back to the same value, except for a custom utility or a priced policy.
std::string Describe(const Utility& utility);
std::string Describe(const Policy& policy);
// The config's policy, or with a trial "greedy vs adaptive".
std::string DescribePolicies(const MarketConfig& config);

}  // namespace matcher
