// Searches a policy's few numbers by replay.
#pragma once

#include <functional>
#include <map>
#include <vector>

#include "absl/status/status.h"
#include "matcher/calibration/tuning/part.h"

namespace matcher {

// Rising values for one number. A position counts from 0, and may lie between two of them.
using Grid = std::vector<double>;

// Rounded to a tenth or less of the grid's step there, so that it reads well.
double ValueAt(const Grid& grid, double position);

struct Knobs {
  std::vector<Grid> grids;
  std::vector<double> positions;
  std::function<Policy(const std::vector<double>& values)> make;
  bool tunes_lookahead = false;  // The last knob is the lookahead.

  std::vector<double> values() const;
  Tuning tuning() const;
};

// The replays of one kind of policy on one part, by its numbers, so that none is made twice.
struct ReplayedPolicy {
  Tuning tuning;
  ReplaySummary summary;
};
using ReplayMemo = std::map<std::vector<double>, ReplayedPolicy>;

// Moves the positions to where the policy nets the most within the limits, or else comes closest
// to them. With `scan`, each knob first runs over its whole grid; then the steps shrink.
absl::Status SearchKnobs(const Part& part, const Limits& limits, bool scan, Knobs& knobs,
                         ReplayMemo& memo);

}  // namespace matcher
