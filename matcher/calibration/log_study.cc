#include "matcher/calibration/log_study.h"

#include <algorithm>
#include <set>
#include <variant>

#include "absl/strings/str_cat.h"
#include "matcher/base/format.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"
#include "matcher/simulation/hindsight.h"

namespace matcher {
namespace {

constexpr double kMaxHindsightPairs = 2e7;

void Append(const std::vector<std::string>& more, std::vector<std::string>& warnings) {
  warnings.insert(warnings.end(), more.begin(), more.end());
}

absl::Status Recommend(const Folds& folds, const Grids& grids, const CalibrationOptions& options,
                       LogStudy& study) {
  CalibrationOptions unlimited = options;
  unlimited.max_abandoned = unlimited.max_wait = std::nullopt;
  ASSIGN_OR_RETURN(study.selection, Select(folds, grids, unlimited));
  for (Finalist& finalist : study.selection.finalists)
    finalist.meets_limits = Excess(finalist.summary, LimitsOf(options)) == 0;
  if (!study.selection.winner().meets_limits) {
    study.unlimited = study.selection.winner();
    ASSIGN_OR_RETURN(study.selection, Select(folds, grids, options));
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
    study.warnings.emplace_back(
        "Nothing matches in this log: no compatible pair that could have met has a utility above "
        "the minimum.");
  } else if (!winner.gain_interval) {
    study.warnings.emplace_back(
        "The log is too short to tell policies apart. A few thousand rows would do.");
  }
  return absl::OkStatus();
}

absl::Status ReplayTheory(const Part& whole, LogStudy& study) {
  const Theory& theory = study.theory;
  const std::optional<double> proposed =
      theory.finite ? theory.finite->utility.threshold : theory.asymptotic.utility_threshold;
  if (!proposed) return absl::OkStatus();
  const double threshold = RoundToDigits(*proposed, 4);
  ASSIGN_OR_RETURN(const Trial trial, whole.Try(UtilityThreshold{threshold}));
  study.theory_replay = {threshold, trial.summary};
  if (const double greedy = study.selection.greedy().summary.total_utility;
      greedy > 0 && trial.summary.total_utility < 0.99 * greedy) {
    study.warnings.push_back(absl::StrCat(
        "Do not deploy the theory's threshold: replayed on this log, ", trial.summary.policy,
        " earns ", FormatPercent(1 - trial.summary.total_utility / greedy), " less than greedy."));
  }
  return absl::OkStatus();
}

absl::Status TraceThresholds(const Part& part, const Grid& grid, size_t threads, LogStudy& study) {
  std::set<double> thresholds;
  for (size_t half_step = 0; half_step + 1 < 2 * grid.size(); ++half_step)
    thresholds.insert(ValueAt(grid, 0.5 * static_cast<double>(half_step)));
  // Enough to show the theory's threshold and the fall beyond it.
  if (study.theory_replay) {
    const double proposed = study.theory_replay->first;
    thresholds.insert(proposed);
    thresholds.erase(thresholds.upper_bound(proposed + std::max(0.0, proposed - grid.front())),
                     thresholds.end());
  }
  for (const Finalist& finalist : study.selection.finalists) {
    if (const auto* policy = std::get_if<UtilityThreshold>(&finalist.policy))
      thresholds.insert(policy->buyer);
  }
  for (double threshold : thresholds)
    study.threshold_curve.emplace_back(threshold, ReplaySummary{});
  return ParallelFor(thresholds.size(), threads, [&](size_t i) {
    auto& [threshold, summary] = study.threshold_curve[i];
    ASSIGN_OR_RETURN(const Trial trial, part.Try(UtilityThreshold{threshold}));
    summary = trial.summary;
    return absl::OkStatus();
  });
}

}  // namespace

double LogStudy::cost_of_limits() const {
  if (!unlimited || unlimited->summary.total_utility <= 0) return 0;
  return 1 - selection.winner().summary.total_utility / unlimited->summary.total_utility;
}

absl::StatusOr<LogStudy> StudyLog(const MarketLog& log, const MarketConfig& config,
                                  const CalibrationOptions& options, bool for_report) {
  RETURN_IF_ERROR(CheckOptions(options));
  ASSIGN_OR_RETURN(const Scenario scenario,
                   Scenario::Create(log, options.deadlines_known, options.seed));
  LogStudy study{.warnings = scenario.Warnings()};
  ReportProgress(options, "fitting the model", 0);
  ASSIGN_OR_RETURN(study.diagnosis, Diagnose(scenario, config, options.seed));
  const Diagnosis& diagnosis = study.diagnosis;
  Append(diagnosis.failed_assumptions, study.warnings);
  Append(diagnosis.warnings, study.warnings);
  if (diagnosis.model) {
    ASSIGN_OR_RETURN(study.theory,
                     SolveTheory(*diagnosis.model, config.min_utility, study.warnings));
  }

  ReportProgress(options, "replaying policies", 0);
  const Folds folds =
      MakeFolds(scenario, config, diagnosis.sample.overlaps / static_cast<double>(log.rows.size()));
  const Grids grids = MakeGrids(scenario, config, diagnosis.sample);
  RETURN_IF_ERROR(Recommend(folds, grids, options, study));
  RETURN_IF_ERROR(ReplayTheory({scenario, config, {scenario.all()}}, study));
  if (!for_report) return study;

  ReportProgress(options, "preparing the report", 1);
  study.curve_is_sampled = folds.both.rows() < log.rows.size();
  RETURN_IF_ERROR(TraceThresholds(folds.both, grids.utility, options.threads, study));
  if (diagnosis.sample.overlaps * diagnosis.sample.compatible_share <= kMaxHindsightPairs) {
    ASSIGN_OR_RETURN(study.hindsight, HindsightUtility(scenario, scenario.all(), config));
  }
  return study;
}

}  // namespace matcher
