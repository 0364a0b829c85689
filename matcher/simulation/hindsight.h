#pragma once

#include <cstddef>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/simulation/scenario.h"

namespace matcher {

struct Hindsight {
  double utility = 0;
  bool exact = true;  // Otherwise it is a bound that the optimum cannot exceed.
  // It is a bound since each pair counts at the best that time could make it.
  bool bounds_time = false;
};

// The most that any policy could have earned knowing the future: the maximum-weight matching over
// pairs that take part at the same time and can start in time. The config's policy, priority and
// costs play no part.
//
// It holds `max_pairs` pairs at once, at 28 bytes each; 0 is as many as fit in 1 GiB beside the
// log. With more it solves one window of time after another, and gives a bound. FAILED_PRECONDITION
// if sellers come back, since that is no matching, or if a formula has no finite bound.
absl::StatusOr<Hindsight> FindHindsight(const Scenario& scenario, RowRange rows,
                                        const MarketConfig& config, size_t max_pairs = 0);

}  // namespace matcher
