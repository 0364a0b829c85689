#include "matcher/calibration/log_survey.h"

#include <algorithm>
#include <set>

#include "matcher/base/format.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/tuning/part.h"
#include "matcher/calibration/tuning/tuner.h"
#include "matcher/simulation/hindsight.h"

namespace matcher {
namespace {

constexpr double kMaxHindsightPairs = 2e7;

absl::Status ReplayTheory(const Part& whole, LogSurvey& survey) {
  const Theory& theory = survey.theory;
  const std::optional<double> proposed =
      theory.finite ? theory.finite->utility.threshold : theory.asymptotic.utility_threshold;
  if (!proposed) return absl::OkStatus();
  const double threshold = RoundToDigits(*proposed, 4);
  ASSIGN_OR_RETURN(const PartResult result, whole.Try(UtilityThreshold{threshold}));
  survey.theory_replay = {threshold, result.summary};
  return absl::OkStatus();
}

std::set<double> CurveThresholds(const Grid& grid, const LogSurvey& survey) {
  std::set<double> thresholds;
  for (size_t half_step = 0; half_step + 1 < 2 * grid.size(); ++half_step)
    thresholds.insert(ValueAt(grid, 0.5 * static_cast<double>(half_step)));
  // Enough to show the theory's threshold and the fall beyond it.
  if (survey.theory_replay) {
    const double proposed = survey.theory_replay->first;
    thresholds.insert(proposed);
    thresholds.erase(thresholds.upper_bound(proposed + std::max(0.0, proposed - grid.front())),
                     thresholds.end());
  }
  return thresholds;
}

}  // namespace

absl::StatusOr<LogSurvey> SurveyLog(const Scenario& scenario, const MarketConfig& config,
                                    uint64_t seed) {
  LogSurvey survey{.warnings = scenario.Warnings()};
  ASSIGN_OR_RETURN(survey.diagnosis, Diagnose(scenario, config, seed));
  survey.warnings.Append(survey.diagnosis.warnings);
  return survey;
}

absl::Status AddTheory(const Scenario& scenario, const MarketConfig& config, LogSurvey& survey) {
  const std::optional<MarketModel>& model = survey.diagnosis.model;
  if (!model) return absl::OkStatus();
  ASSIGN_OR_RETURN(survey.theory, SolveTheory(*model, config.min_utility, survey.warnings));
  return ReplayTheory({scenario, config, {scenario.all()}}, survey);
}

absl::Status AddReportFigures(const Scenario& scenario, const MarketConfig& config,
                              const std::vector<double>& marked, size_t threads,
                              LogSurvey& survey) {
  const PairSample& sample = survey.diagnosis.sample;
  const Part part = MakeFolds(scenario, config, sample.overlaps).both;
  survey.curve_is_sampled = part.rows() < scenario.all().size();
  std::set<double> thresholds =
      CurveThresholds(MakeGrids(scenario, config, sample).utility, survey);
  thresholds.insert(marked.begin(), marked.end());
  for (double threshold : thresholds)
    survey.threshold_curve.emplace_back(threshold, ReplaySummary{});
  RETURN_IF_ERROR(ParallelFor(thresholds.size(), threads, [&](size_t i) {
    auto& [threshold, summary] = survey.threshold_curve[i];
    ASSIGN_OR_RETURN(const PartResult result, part.Try(UtilityThreshold{threshold}));
    summary = result.summary;
    return absl::OkStatus();
  }));
  if (!survey.hindsight && !scenario.options().sellers_return &&
      sample.overlaps * sample.compatible_share <= kMaxHindsightPairs) {
    const absl::StatusOr<Hindsight> hindsight = FindHindsight(scenario, scenario.all(), config);
    if (absl::IsFailedPrecondition(hindsight.status())) return absl::OkStatus();
    ASSIGN_OR_RETURN(survey.hindsight, hindsight);
  }
  return absl::OkStatus();
}

}  // namespace matcher
