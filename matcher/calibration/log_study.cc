#include "matcher/calibration/log_study.h"

#include <algorithm>
#include <utility>
#include <variant>
#include <vector>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"
#include "matcher/simulation/obstacle.h"

namespace matcher {
namespace {

absl::Status Recommend(const Folds& folds, const Grids& grids, const CalibrationOptions& options,
                       LogStudy& study) {
  Tuners tuners(folds, grids, options.seed);
  CalibrationOptions unlimited = options;
  unlimited.max_abandoned = unlimited.max_wait = std::nullopt;
  ASSIGN_OR_RETURN(study.selection, Select(tuners, unlimited));
  for (Finalist& finalist : study.selection.finalists)
    finalist.meets_limits = Excess(finalist.summary, LimitsOf(options)) == 0;
  if (!study.selection.winner().meets_limits) {
    study.unlimited = study.selection.winner();
    ASSIGN_OR_RETURN(study.selection, Select(tuners, options));
  }

  const Finalist& winner = study.selection.winner();
  if (!winner.meets_limits) {
    const auto& sides = winner.summary.sides;
    study.warnings.push_back(
        absl::StrCat("The limits cannot be met by any policy that earns as much as greedy, so "
                     "greedy is recommended. Under it ",
                     FormatPercent(std::max(sides.buyer.abandoned_fraction(),
                                            sides.seller.abandoned_fraction())),
                     " of one side abandon, and the 95th percentile of waits is ",
                     FormatSeconds(std::max(sides.buyer.waits.p95, sides.seller.waits.p95)), "."));
  } else if (!Allows(options, winner.kind)) {
    study.warnings.push_back(absl::StrCat("No policy of the kind asked for earns as much as greedy",
                                          HasLimits(options) ? " within the limits" : "",
                                          ", so greedy is recommended."));
  }
  if (winner.summary.matches == 0) {
    ASSIGN_OR_RETURN(const std::string obstacle,
                     FindObstacle(folds.both.scenario, folds.both.config));
    study.warnings.push_back(absl::StrCat("Nothing matches in this log. ", obstacle));
  } else if (!winner.gain_interval) {
    study.warnings.emplace_back(
        "The log is too short to tell policies apart. A few thousand rows would do.");
  }
  return absl::OkStatus();
}

void WarnIfTheoryLoses(LogStudy& study) {
  if (!study.theory_replay) return;
  const ReplaySummary& theory = study.theory_replay->second;
  if (const double greedy = study.selection.greedy().summary.total_utility;
      greedy > 0 && theory.total_utility < 0.99 * greedy) {
    study.warnings.push_back(absl::StrCat(
        "Do not deploy the theory's threshold: replayed on this log, ", theory.policy, " earns ",
        FormatPercent(1 - theory.total_utility / greedy), " less than greedy."));
  }
}

std::vector<double> UtilityThresholds(const Selection& selection) {
  std::vector<double> thresholds;
  for (const Finalist& finalist : selection.finalists) {
    if (const auto* policy = std::get_if<UtilityThreshold>(&finalist.policy))
      thresholds.push_back(policy->buyer);
  }
  return thresholds;
}

}  // namespace

double LogStudy::cost_of_limits() const {
  if (!unlimited || unlimited->summary.total_utility <= 0) return 0;
  return 1 - selection.winner().summary.total_utility / unlimited->summary.total_utility;
}

absl::StatusOr<LogStudy> StudyLog(const MarketLog& log, const MarketConfig& config,
                                  const CalibrationOptions& options, bool for_report) {
  RETURN_IF_ERROR(CheckOptions(options));
  ASSIGN_OR_RETURN(
      const Scenario scenario,
      Scenario::Create(log, {options.deadlines_known, options.seed, options.patience}));
  ReportProgress(options, "fitting the model", 0);
  ASSIGN_OR_RETURN(LogSurvey survey, SurveyLog(scenario, config, options.seed));
  LogStudy study{std::move(survey)};

  ReportProgress(options, "replaying policies", 0);
  const PairSample& sample = study.diagnosis.sample;
  RETURN_IF_ERROR(Recommend(MakeFolds(scenario, config, sample.overlaps),
                            MakeGrids(scenario, config, sample), options, study));
  WarnIfTheoryLoses(study);
  if (!for_report) return study;

  ReportProgress(options, "preparing the report", 1);
  RETURN_IF_ERROR(AddReportFigures(scenario, config, UtilityThresholds(study.selection),
                                   options.threads, study));
  return study;
}

}  // namespace matcher
