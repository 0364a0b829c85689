// The best thresholds for a market of its real size, from the Markov chain on (buyers, sellers).
//
//   ASSIGN_OR_RETURN(const FiniteTheory theory, SolveFinite(model));
//   Policy policy = UtilityThreshold{.buyer = theory.utility.threshold};
//
// Everything here fails with FailedPrecondition, in words fit for a warning, where the model has
// no steady state to predict: a side that never abandons, or utilities with an infinite mean.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"
#include "matcher/agent.h"
#include "matcher/config.h"
#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"

namespace matcher {

struct FiniteOptions {
  // A pair at or below this never matches.
  double min_utility = 0;
  // Each limit holds for each side.
  std::optional<double> max_abandoned;
  std::optional<double> max_wait;               // Limits the 95th percentile.
  std::optional<double> max_abandoned_sellers;  // Overrides `max_abandoned` for sellers.
  Costs costs;
};

// The rate of utility less that of the costs.
double NetRate(const MarketModel& model, const Costs& costs, const Prediction& prediction);
// The limit on one side's abandonment; 1 if there is none.
double MaxAbandoned(const FiniteOptions& options, Side side);

template <typename Threshold>
struct FiniteOptimum {
  Threshold threshold{};
  Prediction prediction;
  // False if the pools are so large that the balance equations stood in for the chain.
  bool exact = true;
  // False if no threshold meets the limits; this one is then greedy, which comes closest.
  bool meets_limits = true;
};

struct FiniteTheory {
  Prediction greedy;
  // Indexed by the side that arrives. The two are equal in a balanced market.
  FiniteOptimum<BySide<uint64_t>> population;
  FiniteOptimum<double> utility;
};

// Takes at most about 2 seconds.
absl::StatusOr<FiniteTheory> SolveFinite(const MarketModel& model,
                                         const FiniteOptions& options = {});

// Thresholds are indexed by the side that arrives. Population thresholds of 0 are greedy.
absl::StatusOr<Prediction> PredictPopulationThreshold(const MarketModel& model,
                                                      BySide<uint64_t> threshold,
                                                      double min_utility = 0);
absl::StatusOr<Prediction> PredictUtilityThreshold(const MarketModel& model,
                                                   BySide<double> threshold,
                                                   double min_utility = 0);

}  // namespace matcher
