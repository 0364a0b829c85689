#pragma once

#include <cstdint>
#include <optional>
#include <span>

namespace matcher {

// One sampled pair. The indexes only tell the agents of a side apart, and need not be dense.
struct PairUtility {
  uint32_t buyer = 0;
  uint32_t seller = 0;
  double utility = 0;
};

// Shares of the variance of pair utilities, which add up to 1.
struct VarianceShares {
  double buyer = 0;
  double seller = 0;
  double pair = 1;

  // The share that belongs to the agents, which waiting for another mate cannot improve. The theory
  // assumes that it is 0.
  double agents() const { return buyer + seller; }
};

// From the covariance of pairs that share an agent, so it is not inflated when each agent has few
// pairs. No pair may be listed twice. Unset if the utilities are constant or not finite, or if too
// few pairs share an agent.
std::optional<VarianceShares> SplitVariance(std::span<const PairUtility> pairs);

}  // namespace matcher
