// One-dimensional searches that allow for limits, for flat stretches, and for running out of work.
#pragma once

#include <optional>

#include "absl/functional/function_ref.h"

namespace matcher::internal {

// Less excess over the limits is better; among equals, more value.
struct Merit {
  double excess = 0;
  double value = 0;
};

// By more than rounding.
bool IsBetter(const Merit& a, const Merit& b);

// Unset where the point is too costly to judge.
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
