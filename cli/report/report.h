// The HTML reports of `calibrate`, `review` and `replay`, for someone who has not read the paper.
#pragma once

#include <optional>
#include <span>
#include <string>

#include "cli/report/breakdown.h"
#include "cli/report/provenance.h"
#include "cli/report/review_text.h"
#include "matcher/calibration/log_study.h"
#include "matcher/simulation/hindsight.h"

namespace matcher::cli {

// The config that a report recommends.
struct Deployment {
  std::string path;  // Empty if it is in no file yet.
  std::string text;
  bool trial = false;  // It runs the policy as a trial.
};

std::string CalibrationReport(const std::string& log_name, const LogStudy& study,
                              const Deployment& deployment, const Breakdown& breakdown,
                              const Provenance& provenance);
std::string CalibrationReport(const MarketModel& model, const ModelStudy& study,
                              const Deployment& deployment, const Provenance& provenance);

// `deployment` is ignored unless the review advises a change.
std::string ReviewReport(const Review& review, const Deployment& deployment);

struct Comparison {
  std::span<const ReplaySummary> results;  // With greedy.
  size_t best = 0;
  Policy best_policy;  // Of a trial, the one that is tried.
  std::optional<Hindsight> hindsight;
  WarningList warnings;
};

// Without a `survey`, the report has no plots of the market.
std::string ReplayReport(const std::string& log_name, const Comparison& comparison,
                         const std::optional<LogSurvey>& survey, const Deployment& deployment,
                         const Breakdown& breakdown, const Provenance& provenance);

}  // namespace matcher::cli
