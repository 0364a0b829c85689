// What a log shows about its market, before any policy is tuned.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/diagnosis.h"
#include "matcher/calibration/model_study.h"
#include "matcher/simulation/hindsight.h"
#include "matcher/simulation/summary.h"

namespace matcher {

struct LogSurvey {
  Diagnosis diagnosis;
  Theory theory;
  // The theory's utility threshold, and its replay.
  std::optional<std::pair<double, ReplaySummary>> theory_replay;
  WarningList warnings;  // Includes the scenario's and the diagnosis's.

  // Only for a report. A long log has no hindsight optimum, and its curve is of a sample.
  std::optional<Hindsight> hindsight;
  std::vector<std::pair<double, ReplaySummary>> threshold_curve;
  bool curve_is_sampled = false;
};

// Ignores the policy in `config`, and leaves out the theory.
absl::StatusOr<LogSurvey> SurveyLog(const Scenario& scenario, const MarketConfig& config,
                                    uint64_t seed);

// Solves the theory for the survey's model, if it has one, and replays the theory's threshold.
absl::Status AddTheory(const Scenario& scenario, const MarketConfig& config, LogSurvey& survey);

// Replays a range of utility thresholds that includes those in `marked`, and finds the hindsight
// optimum unless the survey has it already.
absl::Status AddReportFigures(const Scenario& scenario, const MarketConfig& config,
                              const std::vector<double>& marked, size_t threads, LogSurvey& survey);

}  // namespace matcher
