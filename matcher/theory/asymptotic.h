// The paper's thresholds, which hold as the market grows. docs/theory.md gives the formulas.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"

namespace matcher {

// A figure that the theory does not define for the market is unset, and a warning says why.
struct AsymptoticTheory {
  // On the utility rate of any policy that matches only on arrival.
  std::optional<double> upper_bound;
  std::optional<Prediction> greedy;

  std::optional<double> population_threshold;
  std::optional<Prediction> population;

  std::optional<double> utility_threshold;
  std::optional<Prediction> utility;

  std::optional<double> batch_window;
  // On the utility rate of batches with that window.
  std::optional<double> batch_upper_bound;

  std::vector<std::string> warnings;
};

// Fails only for a model that CheckMarketModel refuses.
absl::StatusOr<AsymptoticTheory> SolveAsymptotic(const MarketModel& model);

}  // namespace matcher
