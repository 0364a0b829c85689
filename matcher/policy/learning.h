#pragma once

#include <array>
#include <optional>

#include "matcher/agent.h"

namespace matcher::internal {

// What a policy that learns tells its operator.
struct Learning {
  // Its estimate of the market's recent net utility over greedy's on the same arrivals, less 1.
  std::optional<double> gain;
  double forecast_weight = 0;  // From 0 to 1: how far its prices follow its forecast.
  // The tenth, fiftieth and ninetieth percentiles of recent arrivals' prices.
  BySide<std::array<double, 3>> prices;
};

}  // namespace matcher::internal
