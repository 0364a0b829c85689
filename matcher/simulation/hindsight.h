#pragma once

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/simulation/scenario.h"

namespace matcher {

// The most that any policy could have earned knowing the future: the maximum-weight matching over
// pairs whose stays overlap. The config's policy plays no part. RESOURCE_EXHAUSTED at more than
// `max_pairs` such pairs, which take 28 bytes each.
absl::StatusOr<double> HindsightUtility(const Scenario& scenario, RowRange rows,
                                        const MarketConfig& config, size_t max_pairs = 150'000'000);

}  // namespace matcher
