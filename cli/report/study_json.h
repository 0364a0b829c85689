// What the calibrator found, as JSON.
#pragma once

#include <optional>

#include "cli/io/json.h"
#include "matcher/calibration/log_study.h"

namespace matcher::cli {

// Every key is null without a fit.
Json TailJson(const std::optional<TailFit>& tail);
Json StudyJson(const LogStudy& study);
// `tail` is the fit of a sample; a named distribution's tail is known.
Json StudyJson(const ModelStudy& study, const MarketModel& model,
               const std::optional<TailFit>& tail);

}  // namespace matcher::cli
