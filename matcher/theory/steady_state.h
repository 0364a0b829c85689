// The terms that the balance equations and the Markov chain share.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "absl/status/status.h"
#include "matcher/agent.h"
#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"

namespace matcher::internal {

// FailedPrecondition, in words fit for a warning, if a valid model has nothing to predict.
absl::Status CheckSteadyState(const MarketModel& model);

// The mean pool if nobody were matched: the paper's n lambda / eta.
inline double IdlePool(const MarketModel& model, Side side) {
  return model.arrival_rate[side] / model.abandon_rate[side];
}
double LargestIdlePool(const MarketModel& model);

inline bool IsBalanced(const MarketModel& model) {
  return model.arrival_rate.buyer == model.arrival_rate.seller &&
         model.abandon_rate.buyer == model.abandon_rate.seller;
}

// An arrival matches if at least `population` agents wait on the other side, and its best utility
// is above `utility`. Both are indexed by the side that arrives.
struct Thresholds {
  BySide<uint64_t> population;
  BySide<double> utility;
};

inline Thresholds GreedyThresholds(double min_utility) {
  return {.utility = {min_utility, min_utility}};
}

// What an arrival gets, given its side and the size of the other side's pool.
struct Prospects {
  std::function<double(Side, double)> chance;   // The chance of a match.
  std::function<double(Side, double)> utility;  // The mean, with 0 for no match.
};

Prospects ProspectsUnder(const Distribution& utility, const Thresholds& thresholds);

// One side's long-run means.
struct SideMeans {
  double pool = 0;
  double chance = 0;   // That an arrival of this side matches at once.
  double utility = 0;  // Per arrival, from those matches.
};

Prediction PredictFromMeans(const MarketModel& model, const BySide<SideMeans>& means);

struct PoolSize {
  double size = 0;
  double probability = 0;
};

// The long-run law of one pool, smallest size first.
using PoolLaw = std::vector<PoolSize>;

Prediction PredictFromPools(const MarketModel& model, const Thresholds& thresholds,
                            const BySide<PoolLaw>& pools);

// Turns logarithms of weights, held in `probability`, into probabilities.
void NormaliseLogWeights(PoolLaw& law);

// False if a figure has overflowed.
bool IsFinite(const Prediction& prediction);
inline constexpr char kOverflowMessage[] =
    "the figures are too large to compute; give utilities or times in a larger unit";

}  // namespace matcher::internal
