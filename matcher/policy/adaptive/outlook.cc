#include "matcher/policy/adaptive/outlook.h"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "matcher/policy/adaptive/plain_math.h"

namespace matcher::internal {
namespace {

constexpr size_t kMatesPerPrice = 36;

// Where the values of the agent that has the one at `first` end.
size_t EndOfRun(const Comers& comers, size_t first) {
  size_t end = first;
  while (end < comers.places.size() && comers.places[end] == comers.places[first]) ++end;
  return end;
}

}  // namespace

Outlook::Outlook(const Problem& problem, Forecast forecast, const NewIndexFunction& new_index)
    : share_(problem.climate.share), forecast_(std::move(forecast)) {
  if (!new_index) return;
  for (const Side side : kSides) {
    const Comers& comers = forecast_.comers[side];
    Cast& cast = casts_[side].emplace(new_index, comers.places.size());
    for (size_t first = 0; first < comers.places.size(); first = EndOfRun(comers, first)) {
      const float least =
          *std::min_element(&comers.values[first], comers.values.data() + EndOfRun(comers, first));
      cast.Add(static_cast<uint32_t>(first), problem.recent[side][comers.places[first]].visit,
               least * forecast_.unit);
    }
  }
}

Outlook::Worth Outlook::Price(const OpenVisit& visit, double still_coming, Stay stay,
                              const Climate& now, double min_utility) const {
  const Side other = Opposite(visit.side());
  const Comers& comers = forecast_.comers[other];
  std::vector<double> gains;
  gains.reserve(128);
  const std::optional<Cast>& cast = casts_[other];
  if (!cast) {
    for (const float value : comers.values) gains.push_back(value * forecast_.unit);
    stay.offer_rate = still_coming * comers.weight;
    const double price = ValueOfWaiting(gains, stay);
    const bool learns = still_coming == 1 && stay.time_left > 8 / now.pace;
    return {learns ? std::max(price, comers.least_price * forecast_.unit) : price};
  }
  Shortlist shortlist;
  const std::vector<Mate>& mates =
      cast->Search(visit, {.size = kMatesPerPrice, .min_utility = min_utility}, shortlist);
  for (const Mate& mate : mates) {
    // A huge value that found no mate in some future must not raise every price.
    const double most = mates[std::min<size_t>(4, mates.size() - 1)].rank + 2 * forecast_.unit;
    const size_t first = Cast::NumberOf(mate);
    for (size_t i = first, end = EndOfRun(comers, first); i < end; ++i)
      gains.push_back(std::min(most, mate.utility - comers.values[i] * forecast_.unit));
  }
  stay.offer_rate = still_coming * now.flows[other].arrival_rate * share_ * comers.weight;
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
