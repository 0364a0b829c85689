// One-dimensional searches that allow for limits, for flat stretches, and for running out of work.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"

namespace matcher::internal {

// A point with less excess over the limits is better. If the excess is equal, more value is better.
struct Merit {
  double excess = 0;
  double value = 0;
};

// Whether `a` is better than `b` by more than a rounding error.
bool IsBetter(const Merit& a, const Merit& b);

// Returns nothing if the point is too costly to evaluate.
using Objective = absl::FunctionRef<std::optional<Merit>(double)>;

struct SearchRange {
  double low = 0;
  double high = 0;
  double resolution = 0;
};

// Climbs from `start` to a local best, halving `step` down to the resolution. It crosses a flat
// stretch upwards, because every threshold that is too low to matter earns the same.
double Climb(Objective objective, const SearchRange& range, double start, double step);

// Climbs from the best point of an even grid; among equals, the highest.
double ScanAndClimb(Objective objective, const SearchRange& range);

}  // namespace matcher::internal
