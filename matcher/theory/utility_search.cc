#include "matcher/theory/utility_search.h"

#include <algorithm>
#include <cmath>

#include "matcher/theory/steady_state.h"

namespace matcher::internal {
namespace {

// Ties in a sample make one threshold cover a stretch of rarities, which can hide a better
// neighbour from a climb. So this steps from value to value.
double TryLowerValues(const Distribution& sample, double min_utility, Objective objective,
                      double threshold) {
  constexpr int kMaxSteps = 8;
  std::optional<Merit> best = objective(threshold);
  for (int i = 0; best && i < kMaxSteps; ++i) {
    const double share = sample.Survival(std::nextafter(threshold, -kNever));
    const double lower = std::max(sample.UpperQuantile(share), min_utility);
    const std::optional<Merit> merit = objective(lower);
    if (!merit || !IsBetter(*merit, *best)) break;
    threshold = lower;
    best = merit;
  }
  return threshold;
}

}  // namespace

SearchRange RarityRange(const MarketModel& model, double lowest, double resolution) {
  const double highest = std::log(1e6 * (1 + LargestIdlePool(model)));
  return {lowest, std::max(highest, lowest + 1), resolution};
}

double SearchUtilityThreshold(const MarketModel& model, double min_utility, Objective objective,
                              std::optional<double> guess) {
  const Distribution& utility = model.utility;
  if (utility.Survival(min_utility) == 0) return min_utility;
  const auto rarity_of = [&](double threshold) { return -std::log(utility.Survival(threshold)); };
  const auto threshold_at = [&](double rarity) {
    return std::max(utility.UpperQuantile(std::exp(-rarity)), min_utility);
  };
  const auto by_rarity = [&](double rarity) { return objective(threshold_at(rarity)); };

  const SearchRange range = RarityRange(model, rarity_of(min_utility), guess ? 1e-3 : 1e-6);
  const double rarity =
      guess ? Climb(by_rarity, range, std::clamp(rarity_of(*guess), range.low, range.high), 1)
            : ScanAndClimb(by_rarity, range);
  if (utility.kind() != Distribution::Kind::kEmpirical) return threshold_at(rarity);
  return TryLowerValues(utility, min_utility, objective, threshold_at(rarity));
}

}  // namespace matcher::internal
