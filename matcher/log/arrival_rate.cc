#include "matcher/log/arrival_rate.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace matcher::internal {
namespace {

// The Poisson log-likelihood at the block's own rate, less terms that merging does not change.
double BlockLikelihood(const RateBlock& block) {
  const auto count = static_cast<double>(block.arrivals);
  return count * std::log(count / std::max(block.end - block.begin, 1e-9));
}

// Merges neighbours for as long as that loses less likelihood than `limit`.
std::vector<RateBlock> MergeAlike(const std::vector<RateBlock>& blocks, double limit) {
  std::vector<RateBlock> merged;
  for (RateBlock block : blocks) {
    for (; !merged.empty(); merged.pop_back()) {
      const RateBlock& last = merged.back();
      const RateBlock both{last.begin, block.end, last.arrivals + block.arrivals};
      if (BlockLikelihood(last) + BlockLikelihood(block) - BlockLikelihood(both) > limit) break;
      block = both;
    }
    merged.push_back(block);
  }
  return merged;
}

}  // namespace

// This approximates the Bayesian blocks of Scargle and others from the bottom up, in linear time.
std::vector<RateBlock> FindRateBlocks(std::span<const double> times, double step) {
  std::vector<RateBlock> blocks = {{times.front() - step / 2, times.back() + step / 2, 1}};
  for (size_t i = 1; i < times.size(); ++i) {
    if (times[i] > times[i - 1]) {
      const double edge = std::midpoint(times[i - 1], times[i]);
      blocks.push_back({edge, std::exchange(blocks.back().end, edge), 0});
    }
    ++blocks.back().arrivals;
  }
  // The limit rises slowly, so that the most alike merge first and the edges land on real changes.
  constexpr int kRounds = 24;
  const double penalty = 1 + std::log(static_cast<double>(times.size()));
  for (int round = kRounds; round >= 0; --round)
    blocks = MergeAlike(blocks, penalty * std::exp2(-round / 2.0));
  return blocks;
}

}  // namespace matcher::internal
