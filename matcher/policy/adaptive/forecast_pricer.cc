#include "matcher/policy/adaptive/forecast_pricer.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "matcher/base/plain_math.h"

namespace matcher::internal {
namespace {

constexpr size_t kMatesPerPrice = 36;

// The end of the run of values that belong to the same agent as the value at `first`.
size_t EndOfRun(const SideForecast& expected, size_t first) {
  size_t end = first;
  while (end < expected.places.size() && expected.places[end] == expected.places[first]) ++end;
  return end;
}

}  // namespace

ForecastPricer::ForecastPricer(const Problem& problem, Forecast forecast,
                               const NewIndexFunction& new_index)
    : share_(problem.activity.share), forecast_(std::move(forecast)) {
  if (!new_index) return;
  for (const Side side : kSides) {
    const SideForecast& expected = forecast_.sides[side];
    SamplePool& sample_pool = sample_pools_[side].emplace(new_index, expected.places.size());
    for (size_t first = 0; first < expected.places.size(); first = EndOfRun(expected, first)) {
      const float least = *std::min_element(&expected.values[first],
                                            expected.values.data() + EndOfRun(expected, first));
      sample_pool.Add(static_cast<uint32_t>(first),
                      problem.recent[side][expected.places[first]].visit, least * forecast_.unit);
    }
  }
}

ForecastPricer::Worth ForecastPricer::Price(const OpenVisit& visit, double still_coming, Stay stay,
                                            const Activity& now, double min_utility) const {
  const Side other = Opposite(visit.side());
  const SideForecast& expected = forecast_.sides[other];
  std::vector<double> gains;
  gains.reserve(128);
  const std::optional<SamplePool>& sample_pool = sample_pools_[other];
  if (!sample_pool) {
    for (const float value : expected.values) gains.push_back(value * forecast_.unit);
    stay.offer_rate = still_coming * expected.weight;
    const double price = ValueOfWaiting(gains, stay);
    const bool learns = still_coming == 1 && stay.time_left > 8 / now.pace;
    return {learns ? std::max(price, expected.least_price * forecast_.unit) : price};
  }
  Shortlist shortlist;
  const std::vector<Mate>& mates =
      sample_pool->Search(visit, {.size = kMatesPerPrice, .min_utility = min_utility}, shortlist);
  for (const Mate& mate : mates) {
    // Cap each gain a little above that of the fifth-best mate. Otherwise one very valuable agent
    // that went unmatched in some future would raise every price.
    const double most = mates[std::min<size_t>(4, mates.size() - 1)].rank + 2 * forecast_.unit;
    const size_t first = SamplePool::NumberOf(mate);
    for (size_t i = first, end = EndOfRun(expected, first); i < end; ++i)
      gains.push_back(std::min(most, mate.utility - expected.values[i] * forecast_.unit));
  }
  stay.offer_rate = still_coming * now.flows[other].arrival_rate * share_ * expected.weight;
  const double price = ValueOfWaiting(gains, stay);
  double excess = 0;
  double taken = 0;
  for (const double gain : gains) {
    excess += std::max(gain - price, 0.0);
    taken += gain > price ? 1 : 0;
  }
  return {price, excess / std::max(taken, 1.0)};
}

}  // namespace matcher::internal
