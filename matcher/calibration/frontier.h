// What each further point of gain costs in agents lost and in waiting.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/selection.h"

namespace matcher {

struct FrontierPoint {
  ReplaySummary summary;  // On the whole log.
  double gain = 0;        // Over greedy, on the whole log.
  // The limits on abandonment under which calibration picks this policy, or a better one that the
  // frontier did not try.
  BySide<double> max_abandoned;
  bool recommended = false;
  bool gentle = false;  // The best that loses at most one point more of each side than greedy.
};

// Greedy's abandoned share plus one point for each side, rounded down to four decimals.
BySide<double> GentleLimits(const ReplaySummary& greedy);

// Returns greedy, the recommended policy, the gentle one, and a few more of those that tuning has
// replayed, sorted by the agents that they lose. An extra policy is included only if no other
// within `limits` both gains more and loses fewer.
absl::StatusOr<std::vector<FrontierPoint>> TraceFrontier(Tuners& tuners, const Limits& limits,
                                                         const Selection& recommended,
                                                         const Finalist& gentle, size_t threads);

}  // namespace matcher
