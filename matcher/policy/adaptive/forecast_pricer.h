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
    double mean_excess = 0;  // The mean amount by which acceptable gains exceed the price.
  };

  // Ignores the offer rate in `stay`, and computes it from the latest activity and `still_coming`.
  // That is the share of the other side's arrival rate that is expected to continue.
  Worth Price(const OpenVisit& visit, double still_coming, Stay stay, const Activity& now,
              double min_utility) const;

  const Forecast& forecast() const { return forecast_; }

 private:
  double share_;  // Activity::share of the problem that was solved.
  Forecast forecast_;
  // The forecast's agents, each numbered by the index of its first value. Unset in a market of
  // scores.
  BySide<std::optional<SamplePool>> sample_pools_;
};

}  // namespace matcher::internal
