// Fits the paper's model to a log, and warns where it does not fit: if an arrival rate drifts,
// patience is not exponential, the tail fit is poor, over 20% of the variance in utility comes from
// the agents rather than the pair, or under half of the overlapping pairs have a score. If the tail
// cannot be fitted, the theory is skipped and calibration relies on replay alone.
#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "matcher/base/warning.h"
#include "matcher/calibration/tuning/pair_sample.h"
#include "matcher/statistics/arrivals.h"
#include "matcher/statistics/tail.h"
#include "matcher/theory/distribution/distribution.h"

namespace matcher {

struct Diagnosis {
  BySide<ArrivalFit> arrivals;
  BySide<PatienceFit> patience;
  PairSample sample;
  // These are unset where the log cannot support them, and a warning says so.
  std::optional<TailFit> tail;
  std::optional<VarianceShares> variance;
  std::optional<MarketModel> model;
  WarningList warnings;
};

// Refuses a side that never arrives, and a log whose arrivals all fall at one instant.
absl::StatusOr<Diagnosis> Diagnose(const Scenario& scenario, const MarketConfig& config,
                                   uint64_t seed);

}  // namespace matcher
