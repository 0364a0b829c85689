#include "matcher/calibration/log_study.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <variant>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/choices.h"
#include "matcher/calibration/reconstruction.h"
#include "matcher/market.h"
#include "matcher/simulation/obstacle.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

// Chooses policies under one set of limits after another. It tunes again only if it must.
class Chooser {
 public:
  Chooser(const Reconstruction& market, const Folds& folds, const Grids& grids,
          const CalibrationOptions& options)
      : market_(market), tuners_(folds, grids, options.seed), options_(options) {}

  absl::Status Start() {
    ASSIGN_OR_RETURN(const PartResult greedy, tuners_.both.part().Whole().Try(Greedy{}));
    support_ = market_.Support(greedy.summary);
    ASSIGN_OR_RETURN(unlimited_, Select(tuners_, market_.alternatives(), support_, options_));
    return absl::OkStatus();
  }

  absl::StatusOr<Selection> Within(const Limits& limits) {
    const Limits all = Tightest(limits, support_);
    if (Excess(unlimited_.winner().summary, all) > 0)
      return Select(tuners_, market_.alternatives(), all, options_);
    Selection selection = unlimited_;
    for (Finalist& finalist : selection.finalists)
      finalist.meets_limits = Excess(finalist.summary, all) == 0;
    return selection;
  }

  absl::StatusOr<std::vector<FrontierPoint>> Frontier(const Selection& recommended) {
    Limits limits = LimitsOf(options_);
    for (Side side : kSides)
      limits[side].abandoned = GentleLimits(recommended.greedy().summary)[side];
    ASSIGN_OR_RETURN(const Selection gentle,
                     limits == LimitsOf(options_) ? recommended : Within(limits));
    return TraceFrontier(tuners_.both, support_, recommended, gentle.winner());
  }

  absl::StatusOr<Contest> Challenge(const Selection& selection) const {
    return matcher::Challenge(tuners_, market_.alternatives(), selection, LimitsOf(options_));
  }

  const Finalist& unlimited() const { return unlimited_.winner(); }

 private:
  const Reconstruction& market_;
  Tuners tuners_;
  const CalibrationOptions& options_;
  Limits support_;
  Selection unlimited_;
};

absl::Status ExplainChoice(const Part& part, const CalibrationOptions& options, LogStudy& study) {
  const Finalist& winner = study.selection.winner();
  if (!winner.meets_limits) {
    const auto& sides = winner.summary.sides;
    study.warnings.Add(
        WarningCode::kAdvice,
        absl::StrCat("The limits cannot be met by any policy that earns as much as greedy, so "
                     "greedy is recommended. Under it ",
                     FormatPercent(std::max(sides.buyer.abandoned_fraction(),
                                            sides.seller.abandoned_fraction())),
                     " of one side abandon, and the 95th percentile of waits is ",
                     FormatSeconds(std::max(sides.buyer.waits.p95, sides.seller.waits.p95)), "."));
  } else if (!Allows(options, winner.kind)) {
    study.warnings.Add(WarningCode::kAdvice,
                       absl::StrCat("No policy of the kind asked for earns as much as greedy",
                                    HasLimits(options) ? " within the limits" : "",
                                    ", so greedy is recommended."));
  }
  if (winner.summary.matches == 0) {
    ASSIGN_OR_RETURN(const std::string obstacle, FindObstacle(part.scenario, part.config));
    study.warnings.Add(WarningCode::kNoMatch,
                       absl::StrCat("Nothing matches in this log. ", obstacle));
  } else if (!winner.gain_interval) {
    study.warnings.Add(
        WarningCode::kAdvice,
        "The log is too short to tell policies apart. A few thousand rows would do.");
  }
  return absl::OkStatus();
}

void WarnIfTheoryLoses(LogStudy& study) {
  if (!study.theory_replay) return;
  const ReplaySummary& theory = study.theory_replay->second;
  if (const double greedy = study.selection.greedy().summary.total_utility;
      greedy > 0 && theory.total_utility < 0.99 * greedy) {
    study.warnings.Add(
        WarningCode::kTheory,
        absl::StrCat("Do not deploy the theory's threshold: replayed on this log, ", theory.policy,
                     " earns ", FormatPercent(1 - theory.total_utility / greedy),
                     " less than greedy."));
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

Conditions LogStudy::conditions() const {
  const ReplaySummary& greedy = selection.greedy().summary;
  Conditions found{.greedy_utility = greedy.matches > 0 ? greedy.total_utility /
                                                              static_cast<double>(greedy.matches)
                                                        : 0};
  for (Side side : kSides) {
    const double abandon_rate = diagnosis.patience[side].abandon_rate;
    found.sides[side] = {diagnosis.arrivals[side].rate,
                         std::isfinite(abandon_rate) ? abandon_rate : 0,
                         static_cast<uint32_t>(diagnosis.arrivals[side].arrivals),
                         static_cast<uint32_t>(diagnosis.patience[side].abandoned)};
  }
  return found;
}

double LogStudy::cost_of_limits() const {
  return unlimited ? -GainOver(unlimited->summary, selection.winner().summary) : 0;
}

absl::StatusOr<LogStudy> StudyLog(const MarketLog& log, MarketConfig config,
                                  const CalibrationOptions& options, StudyDepth depth) {
  RETURN_IF_ERROR(CheckOptions(options));
  internal::SettleDistance(log, config.utility);
  RETURN_IF_ERROR(internal::CheckUtility(config));
  RETURN_IF_ERROR(
      Market::Create(
          {.utility = config.utility, .costs = config.costs, .travel_time = config.travel_time})
          .status());
  ASSIGN_OR_RETURN(const auto market, Reconstruction::Create(log, config, options));
  const Scenario& scenario = market->likely();
  if (std::ranges::count(options.policies, PolicyKind::kLastCall) > 0 &&
      !scenario.HasDeadlines(config))
    return Invalid(
        "last-call needs deadlines that the server will know: a ttl column, a default_ttl, or "
        "--deadlines-known");
  if (std::ranges::count(options.policies, PolicyKind::kPlan) > 0 && !scenario.has_ready_times())
    return Invalid(
        "plan needs a log with a ready_time column; without one it is the same as batch");
  ReportProgress(options, "fitting the model", 0);
  ASSIGN_OR_RETURN(LogSurvey survey, SurveyLog(scenario, config, options.seed));
  LogStudy study{std::move(survey)};

  ReportProgress(options, "replaying policies", 0);
  const PairSample& sample = study.diagnosis.sample;
  const Folds folds = MakeFolds(scenario, config, sample.overlaps);
  const Grids grids = MakeGrids(scenario, config, sample);
  ASSIGN_OR_RETURN(study.past, ReplayThePast(folds.both, grids));
  Chooser chooser(*market, folds, grids, options);
  RETURN_IF_ERROR(chooser.Start());
  ASSIGN_OR_RETURN(study.selection, chooser.Within(LimitsOf(options)));
  if (Excess(chooser.unlimited().summary, LimitsOf(options)) > 0)
    study.unlimited = chooser.unlimited();
  RETURN_IF_ERROR(ExplainChoice(folds.both, options, study));
  study.assumptions = market->Assumptions(config, study.selection.winner().summary);
  if (study.past && !study.past->reproduced) {
    study.assumptions.insert(study.assumptions.begin(),
                             "Replay cannot reproduce this log under any simple policy, so the "
                             "utility may lack a rule that the platform has. "
                             "The advice takes it to be right all the same.");
  }
  WarnIfTheoryLoses(study);
  if (depth < StudyDepth::kFrontier) return study;
  ASSIGN_OR_RETURN(study.frontier, chooser.Frontier(study.selection));
  if (depth < StudyDepth::kReport) return study;

  ReportProgress(options, "preparing the report", 1);
  RETURN_IF_ERROR(AddReportFigures(scenario, config, UtilityThresholds(study.selection),
                                   options.threads, study));
  if (depth < StudyDepth::kReview) return study;
  ASSIGN_OR_RETURN(study.contest, chooser.Challenge(study.selection));
  return study;
}

}  // namespace matcher
