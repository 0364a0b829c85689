// Plays a period's real arrivals again under several rules, of which one is greedy.
//
// Each rule has a shadow market of its own, which goes on from one period to the next. The prices
// are those that the agents really got, from forecasts made before they came, so a forecast that
// is wrong does badly here too. An agent that really gave up leaves the shadows at that time. One
// that was really matched has the rest of its patience drawn.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "matcher/policy/adaptive/forecast_pricer.h"
#include "matcher/policy/adaptive/problem.h"

namespace matcher::internal {

// Makes a price from the forecast's. With a weight of 0 it is a fixed threshold, and greedy if
// `flat` is 0 too.
struct Blend {
  double Of(double forecast_price) const { return weight * forecast_price + flat; }
  bool greedy() const { return weight == 0 && flat == 0; }

  double weight = 1;
  double flat = 0;
};

inline constexpr size_t kShadows = 10;
using ShadowSet = uint16_t;  // One bit for each shadow.

struct FollowedAgent {
  static constexpr size_t kMostScores = 64;

  SampledAgent sampled;
  double arrival_time = 0;
  double deadline = kNever;  // If it can be trusted.
  double end = kNever;       // When it really left or was matched.
  bool matched = false;
  bool played = false;     // It arrived in an earlier period,
  ShadowSet waits_in = 0;  // and these shadows still hold it.
  // In a market of scores, its best ones with older agents, by token.
  std::vector<KnownScore> scores;
  double best_left_out = -kNever;
};

struct Backtest {
  double start = 0;
  double end = 0;
  std::array<Blend, kShadows> blends;         // The last is the one that the real market had.
  BySide<std::vector<FollowedAgent>> agents;  // Oldest first.
};

struct ShadowResult {
  // The utility of this period's matches, and how many they are.
  double utility = 0;
  double matches = 0;
  double squared_utilities = 0;
  BySide<double> waited;  // In seconds.
  BySide<double> abandoned;
  // The utility that those who wait at the end would earn if they were all matched greedily at
  // once. With it, a pool that is filling is not taken for a loss, and no price has to be trusted.
  // Each agent left over adds its price if that is negative, for the costs that it has yet to
  // bring.
  double stock = 0;
  double waiting = 0;  // How many those are.
};

struct BacktestResult {
  std::array<ShadowResult, kShadows> shadows;
  BySide<std::vector<ShadowSet>> waits_in;  // For each of the backtest's agents.
};

// `pricer` has the forecast that was made at the backtest's start, or is null. `new_index` is null
// in a market of scores.
BacktestResult RunBacktest(const Backtest& backtest, const Problem& problem,
                           const ForecastPricer* pricer, const NewIndexFunction& new_index);

}  // namespace matcher::internal
