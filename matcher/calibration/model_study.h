// What theory alone says about a market.
#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "matcher/base/warning.h"
#include "matcher/calibration/options.h"
#include "matcher/config.h"
#include "matcher/theory/asymptotic.h"
#include "matcher/theory/finite.h"

namespace matcher {

struct Theory {
  AsymptoticTheory asymptotic;
  std::optional<FiniteTheory> finite;
};

// A figure that the theory does not define is unset, and `warnings` gets the reason.
absl::StatusOr<Theory> SolveTheory(const MarketModel& model, double min_utility,
                                   WarningList& warnings);

struct ModelStudy {
  Theory theory;  // Without the limits.
  Policy policy;
  std::optional<Prediction> prediction;
  bool meets_limits = true;
  // The share of utility that the limits give up.
  double cost_of_limits = 0;
  WarningList warnings;
};

// Recommends from the finite-market model, which covers greedy and the two thresholds. A more
// complex policy must earn 0.1% more than a simpler one.
absl::StatusOr<ModelStudy> StudyModel(const MarketModel& model, const Costs& costs,
                                      const CalibrationOptions& options);

}  // namespace matcher
