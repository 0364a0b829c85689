// The pairs of a log that could have met: compatible, and taking part at the same time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "absl/status/status.h"
#include "matcher/config.h"
#include "matcher/simulation/scenario.h"

namespace matcher {

struct MeetingSearch {
  // Reports only pairs above this utility. Unlike the config's, it may be minus infinity.
  double min_utility = 0;
  // Reports at most `best` pairs for each arrival, in the order that `ranking` gives them.
  size_t best = SIZE_MAX;
  Policy ranking;
  // Whether to look at a row's arrival; unset looks at all.
  std::function<bool(size_t row)> wanted;
  // Also looks after each update, so that a pair may come several times. And where a formula reads
  // the time, gives a bound on what a pair is ever worth, which may be infinite, and not its
  // utility when the two first take part.
  bool at_their_best = false;
};

// Whether the config's pairs change their worth, or become compatible, as they wait.
bool WorthDependsOnTime(MarketConfig config);

// Calls `found` for each arrival with its pairs among those then in the market, best first, and
// with how many of the other side it overlaps. Stops at the first error from `found`.
absl::Status ForEachMeeting(
    const Scenario& scenario, RowRange rows, const MarketConfig& config,
    const MeetingSearch& search,
    const std::function<absl::Status(const std::vector<ScoredPair>& pairs, size_t present)>& found);

}  // namespace matcher
