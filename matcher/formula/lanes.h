// One operation over many lanes at once: on numbers, or on intervals that bound them.
#pragma once

#include <array>
#include <cstddef>

#include "matcher/formula/graph.h"

namespace matcher::formula {

// Counts of lanes are multiples of this.
inline constexpr size_t kLaneGroup = 4;

// `op` has operands. `out` must not overlap them. The bits are the same on every instruction set.
void Compute(Op op, std::array<const double*, 3> operands, double* out, size_t lanes);

// Each lane of an interval bounds every result but NaN that operands within theirs can give. An end
// may be infinite, but is never NaN.
struct Interval {
  const double* low = nullptr;
  const double* high = nullptr;
};
void Bound(Op op, std::array<Interval, 3> operands, double* low, double* high, size_t lanes);

}  // namespace matcher::formula
