// The input and the output of one solve.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "matcher/config.h"
#include "matcher/policy/adaptive/stopping.h"
#include "matcher/pool/index.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// An agent that waits, or that came a short while ago.
struct SampledAgent {
  OpenVisit visit;  // Empty in a market of scores.
  double price = 0;
  double time_left = kNever;  // Until a deadline that can be trusted.
  // In a market of scores, the utilities of the two best mates that it found.
  double best = -kNever;
  double second = -kNever;
};

// How one side comes and goes.
struct Flow {
  double arrival_rate = 0;
  double abandon_rate = 0;
  double usual_gap = kNever;  // A longer gap between arrivals is a lull.
  double usual_time_left = kNever;
  // In a market of scores, the seconds that this side waited while the other side's recent agents
  // arrived, scaled as if they had arrived at their current rate.
  double exposure = 0;
  bool patience_seen = false;
};

struct Activity {
  BySide<Flow> flows;
  double horizon = 0;  // The length of a future, in seconds.
  // The share of the market that a solve samples. It is below 1 in a busy market, to bound the
  // work.
  double share = 1;
  double pace = 0;  // Arrivals a second on both sides, up to the last arrival.
};

// What a solve takes from the config.
struct Terms {
  uint64_t seed = 0;
  double min_utility = 0;
  Costs costs;
};

struct Problem {
  Stay StayOf(Side side, double offer_rate, double time_left) const {
    return {offer_rate, activity.flows[side].abandon_rate, time_left, terms.costs.abandon[side],
            terms.costs.wait[side]};
  }

  uint64_t number = 0;
  Terms terms;
  Activity activity;
  BySide<std::vector<SampledAgent>> recent;  // Oldest first.
  BySide<std::vector<SampledAgent>> waiting;
};

// Makes an empty index for the market's utility. Null in a market of scores.
using NewIndexFunction = std::function<std::unique_ptr<Index>()>;

// What the arrivals of one side will be like. Utilities are in units of `Forecast::unit`.
struct SideForecast {
  // One entry for each future agent. `places` holds its index among the recent agents, in rising
  // order, and `values` what it can get elsewhere. In a market of scores `places` is empty, and
  // `values` holds what each arrival would bring to one more waiting agent.
  std::vector<uint32_t> places;
  std::vector<float> values;
  // The share of all arrivals that one value stands for. In a market of scores, it is the rate at
  // which each value is offered.
  double weight = 0;
  // In a market of scores, the least price of a mate.
  double least_price = 0;
};

struct Forecast {
  double unit = 0;  // A typical utility; 0 if nothing is worth waiting for.
  BySide<SideForecast> sides;
};

}  // namespace matcher::internal
