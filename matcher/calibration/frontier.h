// What each further point of gain costs in agents lost and in waiting.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/selection.h"

namespace matcher {

struct FrontierPoint {
  ReplaySummary summary;  // On the whole log.
  double gain = 0;        // There.
  // The limits on abandonment that lead to it, or to a better policy that has been missed.
  BySide<double> max_abandoned;
  bool recommended = false;
  bool gentle = false;  // The best that loses at most one point more of each side than greedy.
};

// The limits that make a policy gentle, to as many digits as a flag needs.
BySide<double> GentleLimits(const ReplaySummary& greedy);

// Greedy, the two given, and a few more of the policies that `tuner` has replayed, such that none
// within `limits` gains more and loses fewer. By the agents that they lose.
absl::StatusOr<std::vector<FrontierPoint>> TraceFrontier(const Tuner& tuner, const Limits& limits,
                                                         const Selection& recommended,
                                                         const Finalist& gentle);

}  // namespace matcher
