// Markets composed at random, on which a policy is compared with greedy and with fixed rules.
#pragma once

#include <cstdint>
#include <string>

#include "matcher/config.h"
#include "matcher/log/market_log.h"
#include "matcher/simulation/scenario.h"

namespace matcher::test {

struct RandomMarket {
  std::string traits;  // In words, for a failure's message.
  MarketConfig config;
  ScenarioOptions options;
  MarketLog log;
  double mean_gap = 0;  // The seconds between two arrivals.
};

// From this number on, markets have formulas, and most have ready times.
inline constexpr uint64_t kFirstWithFormulas = 300;

// `number` chooses the kind of market, and `run` its agents.
RandomMarket ComposeMarket(uint64_t number, uint64_t run);

}  // namespace matcher::test
