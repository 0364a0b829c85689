// The plots of a report, each with the words that explain it.
#pragma once

#include <optional>
#include <span>

#include "matcher/calibration/log_study.h"
#include "matcher/calibration/log_survey.h"
#include "matcher/page/html.h"
#include "matcher/simulation/hindsight.h"

namespace matcher::cli {

void AddPolicyBars(std::span<const ReplaySummary> results, size_t chosen,
                   std::optional<Hindsight> hindsight, Page& page);

void AddFrontier(const LogStudy& study, Page& page);
// `chosen` is marked if it is a utility threshold; otherwise the best threshold is.
void AddThresholdCurves(const LogSurvey& survey, const Policy& chosen, Page& page);
void AddPredictedCurves(const MarketModel& model, const ModelStudy& study, Page& page);

// The tail, patience and arrivals.
void AddMarketFits(const Diagnosis& diagnosis, Page& page);

}  // namespace matcher::cli
