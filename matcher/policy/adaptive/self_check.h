// Keeps the books of the backtests, and chooses by them how far to follow the forecast's prices.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "matcher/policy/adaptive/backtest.h"

namespace matcher::internal {

struct SelfCheck {
  static constexpr size_t kMostFollowed = 2048;  // For each side.

  // Follows a new agent, or in a busy market a `share` of them.
  void OnArrival(FollowedAgent agent, Side side, double share);
  void OnScores(Side side, uint64_t token, std::span<const KnownScore> mates);
  // Null unless it follows that agent.
  FollowedAgent* Find(Side side, uint64_t token);

  // The backtest of the arrivals since the last one.
  Backtest Close(double now);
  // `costs` are the config's, and `pressure` is what a limit adds to the cost of an abandonment.
  void Record(const Backtest& backtest, const BacktestResult& result, const Costs& costs,
              BySide<double> pressure);

  // The market's net utility over greedy's, less 1. Unset until greedy has made enough matches.
  std::optional<double> Gain() const;

  // Sums over periods, in which old ones count less.
  struct Account {
    double stock = 0;  // ShadowResult::stock of the last period.
    // Its net utility less greedy's, and the squares of those terms.
    double lead = 0;
    double squared_leads = 0;
  };
  struct Totals {
    double net = 0;
    double utility = 0;
    double matches = 0;
    double squared_utilities = 0;
    BySide<double> abandoned;
  };

  Blend blend;         // In force.
  Blend blend_before;  // In force during the period that the next backtest will play.
  double closed_at = kNever;
  BySide<std::vector<FollowedAgent>> followed;  // Oldest first.
  BySide<double> due;                           // The part of an agent that the sample is owed.
  std::array<Account, kShadows> accounts;
  Totals greedy;
  double own_net = 0;  // Of the shadow that has the real market's prices.

 private:
  // Keeps the agents that some shadow still holds, and returns how many were new.
  double CarryOver(const Backtest& backtest, const BacktestResult& result);
  // `longer_line` is how many more wait under the forecast's prices than under greedy.
  size_t Choose(double longer_line) const;
};

}  // namespace matcher::internal
