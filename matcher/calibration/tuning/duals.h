// What each agent of a log was worth in hindsight.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/tuning/part.h"

namespace matcher {

struct Duals {
  std::vector<double> values;  // For each row of the part, stretch after stretch.
  double typical_utility = 0;  // The mean of each arrival's best.
  // Under costs an agent may be worth less than nothing, and no price is. So the values are raised,
  // and a buyer's and a seller's together are too high by this much.
  double shift = 0;
  bool truncated = false;  // Some arrival had more pairs than were kept.
};

// The duals of the maximum-weight matching over the pairs that could have met. Exact duals jump
// about, so these are smoothed with an entropy term. To bound the work, each arrival keeps only its
// best pairs as `ranking` orders them.
absl::StatusOr<Duals> SmoothedDuals(const Part& part, const Policy& ranking);

}  // namespace matcher
