// The duals of a matching problem, smoothed by a temperature t, by Sinkhorn's method. Each side in
// turn takes price(i) = t ln(1 + sum over j of exp((utility(i, j) - price(j)) / t)).
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/agent.h"

namespace matcher {

struct PairEdge {
  BySide<uint32_t> ends;  // Both sides' agents are numbered together.
  double utility = 0;
};

// Each agent's price. Unset if the utilities are too small or too large to have a temperature.
std::optional<std::vector<double>> BalancePrices(const std::vector<PairEdge>& edges, size_t agents,
                                                 double typical_utility);

}  // namespace matcher
