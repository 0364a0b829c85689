// Searches a policy's few numbers by replay.
#pragma once

#include <cstdint>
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

// Where a search starts.
enum class Start : uint8_t {
  kScan,    // Each knob first runs over its whole grid.
  kStride,  // The positions are a good guess, from which it takes long steps first.
  kNear,    // The best is near the positions.
};

// The part on which policies are tried, and what they must keep to.
struct Testbed {
  const Part& part;
  const Limits& limits;
  ReplayMemo& memo;
  bool rough = false;  // The search leaves out its finest step.
};

// Moves the positions to where the policy nets the most within the limits, or else comes closest
// to them, in ever smaller steps.
absl::Status SearchKnobs(const Testbed& testbed, Start start, Knobs& knobs);

}  // namespace matcher
