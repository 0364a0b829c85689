// What a market was like when a policy was tuned, and whether it still is.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "matcher/agent.h"

namespace matcher {

struct Conditions {
  struct Flow {
    double arrival_rate = 0;
    double abandon_rate = 0;
    // The counts behind the rates. If `arrivals` is 0, the rates were given rather than measured.
    uint32_t arrivals = 0;
    uint32_t abandonments = 0;
  };

  BySide<Flow> sides;
  double greedy_utility = 0;  // The mean utility of greedy's matches; 0 if unknown.
};

// A sentence for each figure that has moved by over a quarter, and by more than chance would.
std::vector<std::string> FindDrift(const Conditions& then, const Conditions& now);

}  // namespace matcher
