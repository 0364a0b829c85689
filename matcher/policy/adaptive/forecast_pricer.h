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
    double match_rate = 0;   // How often such a gain comes.
  };

  // `now` has the latest rates and terms. `still_coming` is the share of the other side's arrival
  // rate that is expected to continue.
  Worth Price(const OpenVisit& visit, double still_coming, double age, double time_left,
              const Problem& now) const;
  // The same for a real agent, with the corrections that experience calls for.
  double Quote(const OpenVisit& visit, double still_coming, double age, double time_left,
               const Problem& now) const;

  const Forecast& forecast() const { return forecast_; }

 private:
  double share_;  // Activity::share of the problem that was solved.
  Forecast forecast_;
  // The forecast's agents, each numbered by the index of its first value.
  BySide<std::optional<SamplePool>> sample_pools_;
};

// How far above both prices a pair must be, for an agent of `side` with `left` seconds until its
// deadline. `unit` is a typical utility.
double MarginBeforeDeadlines(const Problem& problem, double unit, Side side, double left);

}  // namespace matcher::internal
