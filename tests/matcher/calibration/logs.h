// Seeded logs of markets whose best policy is known.
#pragma once

#include <functional>
#include <string>

#include "matcher/base/random.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"

namespace matcher {

// `rate` arrivals a second on each side, with a mean patience of 1 s.
inline MarketLog PoissonLog(size_t rows, double rate, uint64_t seed,
                            const std::function<void(Agent&, Random&)>& describe = {}) {
  Random random(seed);
  MarketLog log;
  double time = 0;
  for (size_t row = 0; row < rows; ++row) {
    Agent agent{.id = std::to_string(row), .side = kSides[random.Below(2)]};
    if (describe) describe(agent, random);
    time += random.Exponential() / (2 * rate);
    log.rows.push_back({.agent = agent, .arrival_time = time, .stay = random.Exponential()});
  }
  return log;
}

// The paper's model: each pair has its own exponential utility.
inline MarketConfig IndependentPairs() {
  return {.utility = CustomUtility{[](const Agent& buyer, const Agent& seller) {
            return Random(std::stoull(buyer.id), std::stoull(seller.id)).Exponential();
          }}};
}

// Riders with fares of very different sizes, and drivers, on a unit square.
inline MarketLog CityLog(size_t rows, uint64_t seed) {
  return PoissonLog(rows, 40, seed, [](Agent& agent, Random& random) {
    agent.features = {static_cast<float>(random.Uniform()), static_cast<float>(random.Uniform())};
    agent.value = agent.side == Side::kBuyer ? 1 + 6 * random.Exponential() : 4 * random.Uniform();
  });
}

inline MarketConfig City(double distance_cost = 10) {
  return {.utility = SurplusUtility{.distance_cost = distance_cost}};
}

}  // namespace matcher
