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
  for (const Side side : kSides) {
    const SideForecast& expected = forecast_.sides[side];
    SamplePool& sample_pool = sample_pools_[side].emplace(new_index, expected.places.size());
    for (size_t first = 0; first < expected.places.size(); first = EndOfRun(expected, first)) {
      const float least = *std::min_element(&expected.values[first],
                                            expected.values.data() + EndOfRun(expected, first));
      sample_pool.Add(static_cast<uint32_t>(first),
                      problem.recent[side][expected.places[first]].visit, /*active_time=*/0,
                      least * forecast_.unit);
    }
  }
}

ForecastPricer::Worth ForecastPricer::Price(const OpenVisit& visit, double still_coming, double age,
                                            double time_left, const Problem& now) const {
  const Side other = Opposite(visit.side());
  const SideForecast& expected = forecast_.sides[other];
  std::vector<double> gains;
  gains.reserve(128);
  Shortlist shortlist;
  const std::vector<Mate>& mates = sample_pools_[other]->Search(
      visit, -age, {.size = kMatesPerPrice, .min_utility = now.terms.min_utility}, shortlist);
  for (const Mate& mate : mates) {
    // Cap each gain a little above that of the fifth-best mate. Otherwise one very valuable agent
    // that went unmatched in some future would raise every price.
    const double most = mates[std::min<size_t>(4, mates.size() - 1)].rank + 2 * forecast_.unit;
    const size_t first = SamplePool::NumberOf(mate);
    for (size_t i = first, end = EndOfRun(expected, first); i < end; ++i)
      gains.push_back(std::min(most, mate.utility - expected.values[i] * forecast_.unit));
  }
  Stay stay = now.StayOf(visit.side(), time_left);
  stay.offer_rate =
      still_coming * now.activity.flows[other].arrival_rate * share_ * expected.weight;
  const double price = ValueOfWaiting(gains, stay, now.activity.flows[visit.side()].hazard, age);
  double excess = 0;
  double taken = 0;
  for (const double gain : gains) {
    excess += std::max(gain - price, 0.0);
    taken += gain > price ? 1 : 0;
  }
  return {price, excess / std::max(taken, 1.0), taken * stay.offer_rate};
}

double ForecastPricer::Quote(const OpenVisit& visit, double still_coming, double age,
                             double time_left, const Problem& now) const {
  // Optimal stopping takes an offer to be lost unless it is taken at once. But mates who have
  // deadlines stay, which is worth about this much more time.
  constexpr double kTimeWithRecall = 1.5;
  // A price that is too high costs far more than one that is too low.
  constexpr double kCaution = 0.98;
  const Worth worth = Price(visit, still_coming, age, kTimeWithRecall * time_left, now);
  if (worth.price <= 0 || time_left != kNever) return kCaution * worth.price;
  // An agent who has waited for as long as several of the matches that its price promised is priced
  // too high, whatever the forecast says.
  constexpr double kDoubtForEachMatch = 0.02;
  const double missed = std::max(0.0, worth.match_rate * std::min(age, 1e100) - 1);
  return kCaution * worth.price / (1 + kDoubtForEachMatch * missed);
}

// Two who will both stay lose nothing by waiting for the first of their deadlines, and a better
// mate may come meanwhile. So unless waiting is risky or costly, a pair needs a margin.
double MarginBeforeDeadlines(const Problem& problem, double unit, Side side, double left) {
  constexpr double kMargin = 0.13;  // Of a typical utility.
  const BySide<Flow>& flows = problem.activity.flows;
  const Costs& costs = problem.terms.costs;
  const double mates_left = flows[Opposite(side)].usual_time_left;
  if (left == 0 || left == kNever || mates_left == kNever) return 0;
  double loss_rate = 0;
  for (const Side each : kSides) {
    loss_rate += costs.wait[each] + flows[each].return_rate * unit +
                 flows[each].abandon_rate * (unit + costs.abandon[each]);
  }
  return std::max(0.0, kMargin * unit - loss_rate * std::min(left, mates_left));
}

}  // namespace matcher::internal
