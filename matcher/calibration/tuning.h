// Fits each kind of policy to a part of a log.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/knob_search.h"
#include "matcher/calibration/options.h"
#include "matcher/calibration/pair_sample.h"

namespace matcher {

// They come from the market's own scales, so a change of unit changes nothing else.
struct Grids {
  Grid utility;  // From the lowest threshold, which is greedy.
  Grid population;
  Grid window;
};

Grids MakeGrids(const Scenario& scenario, const MarketConfig& config, const PairSample& sample);

// The best policy of the kind; for a threshold, the best with one number and then with one a side.
absl::StatusOr<std::vector<Policy>> Tune(PolicyKind kind, const Part& part, const Grids& grids,
                                         const Limits& limits, uint64_t seed);

}  // namespace matcher
