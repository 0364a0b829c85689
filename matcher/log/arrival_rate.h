// The rate of arrivals over time, without the chance clusters of one log.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace matcher::internal {

// A stretch of time in which agents arrive at one rate.
struct RateBlock {
  double begin = 0;
  double end = 0;
  size_t arrivals = 0;
};

// Splits `times`, which must be sorted and not empty, wherever the rate changes by more than chance
// explains. A Poisson process of one rate thus gives about one block. The blocks adjoin, and each
// holds the next `arrivals` of the times. The outer ones reach half of `step` beyond the times.
std::vector<RateBlock> FindRateBlocks(std::span<const double> times, double step);

}  // namespace matcher::internal
