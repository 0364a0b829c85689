// A fair sample of the pairs that could have met. The matches themselves are a biased one.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/simulation/scenario.h"
#include "matcher/statistics/pairs.h"

namespace matcher {

struct PairSample {
  std::vector<PairUtility> pairs;  // Compatible ones, whatever their utility.
  // Pairs of a buyer and a seller whose stays overlap, and the share of them that is compatible.
  double overlaps = 0;
  double compatible_share = 1;
  // The most agents of one side that would be present at once if nobody were matched.
  size_t largest_pool = 0;
};

absl::StatusOr<PairSample> SamplePairs(const Scenario& scenario, const MarketConfig& config,
                                       uint64_t seed);

}  // namespace matcher
