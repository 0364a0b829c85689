// All that the calibrator learns from a log. Theory proposes, and replay decides.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/conditions.h"
#include "matcher/calibration/frontier.h"
#include "matcher/calibration/log_survey.h"
#include "matcher/calibration/selection.h"
#include "matcher/calibration/tuning/past.h"

namespace matcher {

struct LogStudy : LogSurvey {
  Selection selection;
  // What would have won but for the limits; unset if they changed nothing.
  std::optional<Finalist> unlimited;

  // What the log cannot show, and the recommendation rests on.
  std::vector<std::string> assumptions;
  std::optional<Past> past;
  std::vector<FrontierPoint> frontier;
  std::optional<Contest> contest;  // Only in a review.

  Conditions conditions() const;
  // The share of utility that the limits give up.
  double cost_of_limits() const;
};

// Each has all that the one before has.
enum class StudyDepth : uint8_t { kRecommendation, kFrontier, kReport, kReview };

absl::StatusOr<LogStudy> StudyLog(const MarketLog& log, MarketConfig config,
                                  const CalibrationOptions& options, StudyDepth depth);

}  // namespace matcher
