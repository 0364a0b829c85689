// Learns a price function from examples.
#pragma once

#include <cstdint>
#include <vector>

#include "matcher/config.h"

namespace matcher {

struct PriceExample {
  const Agent* agent = nullptr;
  double price = 0;
};

// The function is small enough for two to fit in a price model.
PriceFunction FitPriceFunction(std::vector<PriceExample> examples, uint64_t seed);

}  // namespace matcher
