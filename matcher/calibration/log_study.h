// All that the calibrator learns from a log. Theory proposes, and replay decides.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/diagnosis.h"
#include "matcher/calibration/model_study.h"
#include "matcher/calibration/selection.h"

namespace matcher {

struct LogStudy {
  Diagnosis diagnosis;
  Theory theory;
  Selection selection;
  // What would have won but for the limits; unset if they changed nothing.
  std::optional<Finalist> unlimited;
  // The theory's utility threshold, and its replay.
  std::optional<std::pair<double, ReplaySummary>> theory_replay;
  std::vector<std::string> warnings;  // The diagnosis's too.

  // Only for a report. A long log has no hindsight optimum, and its curve is of a sample.
  std::optional<double> hindsight;
  std::vector<std::pair<double, ReplaySummary>> threshold_curve;
  bool curve_is_sampled = false;

  // The share of utility that the limits give up.
  double cost_of_limits() const;
};

absl::StatusOr<LogStudy> StudyLog(const MarketLog& log, const MarketConfig& config,
                                  const CalibrationOptions& options, bool for_report);

}  // namespace matcher
