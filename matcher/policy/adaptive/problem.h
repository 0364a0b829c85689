// The input and the output of one solve.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "matcher/config.h"
#include "matcher/policy/adaptive/hazard.h"
#include "matcher/policy/adaptive/score_law.h"
#include "matcher/policy/adaptive/stopping.h"
#include "matcher/pool/index.h"
#include "matcher/pool/waiter.h"

namespace matcher::internal {

// An agent that waits, or that came a short while ago.
struct SampledAgent {
  OpenVisit visit;   // When a market of scores is solved, this is a stand-in from the score model.
  double price = 0;  // By the forecast alone, before any Blend.
  double time_left = kNever;  // Until a deadline that can be trusted.
  // Its visit's, or else the sequence of its activation, so that these rise with time.
  uint64_t token = 0;
  double age = 0;  // How long it has waited; 0 for a recent arrival.
};

struct KnownScore {
  uint64_t token = 0;  // The mate's, as in SampledAgent.
  double utility = 0;
};

// How one side comes and goes.
struct Flow {
  double arrival_rate = 0;
  double abandon_rate = 0;  // Over all ages.
  Hazard hazard;
  // For agents who come back after a match: one over their mean time away. Each second that such an
  // agent waits then loses this share of a match.
  double return_rate = 0;
  // The rate at which the far future is discounted, for agents who would wait beyond any forecast.
  double discount_rate = 0;
  double usual_gap = kNever;  // A longer gap between arrivals is a lull.
  double usual_time_left = kNever;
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
  Stay StayOf(Side side, double time_left) const {
    const Flow& flow = activity.flows[side];
    return {.abandon_rate = flow.abandon_rate,
            .time_left = time_left,
            .abandon_cost = terms.costs.abandon[side],
            .wait_cost = terms.costs.wait[side],
            .discount_rate = flow.return_rate + flow.discount_rate};
  }

  uint64_t number = 0;
  Terms terms;
  Activity activity;
  BySide<std::vector<SampledAgent>> recent;  // Oldest first.
  BySide<std::vector<SampledAgent>> waiting;
  ScoreLaw score_law;  // Only in a market of scores.
};

// Makes an empty index for the utility of sampled agents.
using NewIndexFunction = std::function<std::unique_ptr<Index>()>;

// `markets` is the market's own, and null in a market of scores, whose samples are stand-ins.
inline NewIndexFunction IndexFor(const Problem& problem, const NewIndexFunction& markets) {
  if (markets) return markets;
  return [law = std::make_shared<const ScoreLaw>(problem.score_law)] {
    return MakeScoreLawIndex(law);
  };
}

// What the arrivals of one side will be like. Utilities are in units of `Forecast::unit`.
struct SideForecast {
  // One entry for each future agent. `places` holds its index among the recent agents, in rising
  // order, and `values` what it can get elsewhere.
  std::vector<uint32_t> places;
  std::vector<float> values;
  double weight = 0;  // The share of all arrivals that one value stands for.
};

struct Forecast {
  double unit = 0;  // A typical utility; 0 if nothing is worth waiting for.
  BySide<SideForecast> sides;
};

}  // namespace matcher::internal
