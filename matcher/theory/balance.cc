#include "matcher/theory/balance.h"

#include <algorithm>
#include <cmath>

namespace matcher::internal {
namespace {

// The sizes of `side`'s pool while it is not empty, with the logarithms of their weights.
PoolLaw DiffusionLogWeights(const MarketModel& model, Side side) {
  constexpr int kPoints = 512;
  constexpr double kDeviations = 7;
  const double rate = model.arrival_rate[side];
  const double other_rate = model.arrival_rate[Opposite(side)];
  const double deviation = std::sqrt((rate + other_rate) / (2 * model.abandon_rate[side]));
  // Sizes are in deviations from here on.
  const double mean = (rate - other_rate) / model.abandon_rate[side] / deviation;
  const double low = std::max(mean - kDeviations, 0.0);
  const double width = mean > 0
                           ? std::min(mean, kDeviations) + kDeviations
                           : kDeviations * kDeviations / (std::hypot(mean, kDeviations) - mean);
  const double step = width / kPoints;
  // Both sides' densities agree at 0. Past this mean, the other side has no weight left anyway.
  const double peak = std::clamp(mean, 0.0, 100.0);
  PoolLaw law;
  for (int i = 0; i < kPoints; ++i) {
    const double x = low + (i + 0.5) * step;
    const double log_density =
        mean > 0 ? (peak * peak - (x - mean) * (x - mean)) / 2 : x * (mean - x / 2);
    law.push_back({x * deviation, log_density + std::log(step * deviation)});
  }
  return law;
}

}  // namespace

Prediction PredictByBalance(const MarketModel& model, const Prospects& prospects) {
  // The unknown is the rate at which the thin side abandons, which keeps its digits when small.
  const double thin_rate = std::min(model.arrival_rate.buyer, model.arrival_rate.seller);
  const auto pool = [&](Side side, double lost) {
    return (model.arrival_rate[side] - thin_rate + lost) / model.abandon_rate[side];
  };
  const auto excess_outflow = [&](double lost) {
    double matches = 0;
    for (const Side side : kSides) {
      matches += model.arrival_rate[side] * prospects.chance(side, pool(Opposite(side), lost));
    }
    return matches - thin_rate + lost;
  };
  double low = 0;
  double high = thin_rate;
  for (int i = 0; i < 64; ++i) {
    const double middle = (low + high) / 2;
    (excess_outflow(middle) < 0 ? low : high) = middle;
  }
  // At a population threshold the outflow jumps, and the market divides its time between the two
  // sides of the jump. That is why this keeps a bracket, and not just a root.
  const double below = excess_outflow(low);
  const double above = excess_outflow(high);
  const double time_above = above > below ? std::clamp(below / (below - above), 0.0, 1.0) : 0;

  BySide<SideMeans> means;
  for (const Side side : kSides) {
    const auto mix = [&](const std::function<double(Side, double)>& prospect) {
      return std::lerp(prospect(side, pool(Opposite(side), low)),
                       prospect(side, pool(Opposite(side), high)), time_above);
    };
    means[side] = {pool(side, low), mix(prospects.chance), mix(prospects.utility)};
  }
  return PredictFromMeans(model, means);
}

BySide<PoolLaw> GreedyPoolsByDiffusion(const MarketModel& model) {
  PoolLaw both = DiffusionLogWeights(model, Side::kBuyer);
  const size_t buyer_sizes = both.size();
  for (const PoolSize& entry : DiffusionLogWeights(model, Side::kSeller)) both.push_back(entry);
  NormaliseLogWeights(both);

  BySide<PoolLaw> pools{PoolLaw(1), PoolLaw(1)};
  for (size_t i = 0; i < both.size(); ++i) {
    const Side side = i < buyer_sizes ? Side::kBuyer : Side::kSeller;
    pools[side].push_back(both[i]);
    pools[Opposite(side)].front().probability += both[i].probability;
  }
  return pools;
}

}  // namespace matcher::internal
