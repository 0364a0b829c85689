// Estimates missing scores. A platform scores only the pairs that meet, but more pairs would meet
// under a policy that waits.
#pragma once

#include <cstddef>
#include <vector>

#include "matcher/simulation/scenario.h"

namespace matcher {

struct UnmetPairs {
  std::vector<ScoredPair> pairs;
  size_t unmet = 0;        // Also counts those that were drawn to be incompatible.
  bool left_some = false;  // There were too many, so the rest count as incompatible.
};

// Draws a score for each pair whose stays overlap in `scenario` but did not in its log. The draws
// follow the scores of the pairs that met: how many were compatible, their distribution, and how
// much of a score belongs to the buyer or the seller and so is the same with any mate.
UnmetPairs EstimateUnmetPairs(const Scenario& scenario, const MarketConfig& config);

}  // namespace matcher
