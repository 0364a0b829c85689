#include "matcher/theory/threshold_market.h"

#include <algorithm>

#include "matcher/theory/balance.h"

namespace matcher::internal {
namespace {

// The work of solving the balance equations before the chain, and of taking the means after it.
constexpr double kWorkPerPrediction = 5e6;

}  // namespace

std::optional<Prediction> ThresholdMarket::Exact(const Thresholds& thresholds) {
  const auto [entry, added] =
      known_.try_emplace({static_cast<double>(thresholds.population.buyer),
                          static_cast<double>(thresholds.population.seller),
                          thresholds.utility.buyer, thresholds.utility.seller});
  if (added && budget_.Spend(kWorkPerPrediction)) {
    if (const std::optional<BySide<PoolLaw>> pools = SolveChain(thresholds)) {
      entry->second = PredictFromPools(model_, thresholds, *pools);
    }
  }
  return entry->second;
}

Prediction ThresholdMarket::Fluid(const Thresholds& thresholds) const {
  return PredictByBalance(model_, ProspectsUnder(model_.utility, thresholds));
}

Prediction ThresholdMarket::Predict(const Thresholds& thresholds) {
  if (const std::optional<Prediction> exact = Exact(thresholds)) return *exact;
  // A threshold has almost no effect if the pools that it keeps are smaller than greedy's random
  // ones.
  const Prediction fluid = Fluid(thresholds);
  const double lowest = std::min(thresholds.utility.buyer, thresholds.utility.seller);
  const Prediction greedy =
      PredictFromPools(model_, GreedyThresholds(lowest), GreedyPoolsByDiffusion(model_));
  const bool is_noise = fluid.sides.buyer.pool <= greedy.sides.buyer.pool &&
                        fluid.sides.seller.pool <= greedy.sides.seller.pool;
  return is_noise && IsFinite(greedy) ? greedy : fluid;
}

std::optional<BySide<PoolLaw>> ThresholdMarket::SolveChain(const Thresholds& thresholds) {
  const Distribution& utility = model_.utility;
  const double share = utility.Survival(thresholds.utility.buyer);
  const bool is_reversible =
      std::max(thresholds.population.buyer, thresholds.population.seller) <= 1 &&
      share == utility.Survival(thresholds.utility.seller) &&
      (utility.kind() != Distribution::Kind::kCorrelated || share == 1);
  const Prediction rough = Fluid(thresholds);
  if (is_reversible) return SolveReversibleChain(model_, share, rough, budget_);
  return SolveGeneralChain(model_, ProspectsUnder(utility, thresholds), rough, budget_);
}

}  // namespace matcher::internal
