// Exact dot products, which have the same bits on every instruction set.
#pragma once

#include <cstddef>
#include <span>

namespace matcher::internal {

inline constexpr size_t kMaxSums = 16;

// Takes the features of 1 to kMaxSums agents. `sums` must have room for kMaxSums.
void ScoreExactly(std::span<const float> query, std::span<const float* const> agents, double* sums);

}  // namespace matcher::internal
