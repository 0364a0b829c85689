#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "matcher/policy/adaptive/problem.h"
#include "matcher/policy/adaptive/sample_pool.h"

namespace matcher::internal {

// A forecast, made ready to price agents against. Immutable.
class ForecastPricer {
 public:
  ForecastPricer(const Problem& problem, Forecast forecast, const NewIndexFunction& new_index);

  struct Worth {
    double price = 0;
    double mean_excess = 0;  // Over the price, of the gains that it would take.
  };

  // It sets the offer rate of `stay`, from the latest activity and from `still_coming`, the share
  // of the mates' arrivals that go on.
  Worth Price(const OpenVisit& visit, double still_coming, Stay stay, const Activity& now,
              double min_utility) const;

  const Forecast& forecast() const { return forecast_; }

 private:
  double share_;  // The problem's.
  Forecast forecast_;
  // Each stand-in is numbered by the first of its values. Unset in a market of scores.
  BySide<std::optional<SamplePool>> sample_pools_;
};

}  // namespace matcher::internal
