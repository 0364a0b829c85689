// Learns a price function from examples.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "matcher/config.h"

namespace matcher {

struct PriceExample {
  const Agent* agent = nullptr;
  double price = 0;
};

// The function is small enough for two to fit in a price model. It also reads `attributes`.
PriceFunction FitPriceFunction(std::vector<PriceExample> examples,
                               std::vector<std::string> attributes, uint64_t seed);

}  // namespace matcher
