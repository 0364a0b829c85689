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
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"
#include "matcher/calibration/artefacts.h"
#include "matcher/calibration/caution.h"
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
    const Part& part = tuners_.both.part();
    ASSIGN_OR_RETURN(const PartResult greedy, tuners_.whole.Try({Greedy{}}));
    support_ = market_.Support(greedy.summary);
    prefer_adaptive_ =
        market_.InfersPatience() || !market_.Assumptions(part.config, greedy.summary).empty();
    ASSIGN_OR_RETURN(unlimited_, SelectWithin({}, Listing::kAllButAdaptive));
    return absl::OkStatus();
  }

  absl::StatusOr<Selection> Within(const Limits& limits, Listing listing) {
    if (Excess(unlimited_.winner().summary, limits) > 0) return SelectWithin(limits, listing);
    Selection selection = unlimited_;
    Judge(limits, selection);
    return selection;
  }

  // Greedy, and as the winner the adaptive policy under the options' limits on abandonment.
  absl::StatusOr<Selection> WithoutPromise() {
    const Adaptive adaptive{
        .max_abandoned = {options_.max_abandoned, options_.max_abandoned_sellers
                                                      ? options_.max_abandoned_sellers
                                                      : options_.max_abandoned}};
    Selection selection{{{}, {.kind = PolicyKind::kAdaptive, .policy = adaptive}}, /*chosen=*/1};
    for (Finalist& finalist : selection.finalists) {
      ASSIGN_OR_RETURN(PartResult result, tuners_.whole.Try({finalist.policy}));
      finalist.replayed = std::move(result.replayed);
      finalist.summary = std::move(result.summary);
      finalist.meets_limits = Excess(finalist.summary, LimitsOf(options_)) == 0;
    }
    return selection;
  }

  absl::StatusOr<std::vector<FrontierPoint>> Frontier(const Selection& recommended) {
    Limits limits = LimitsOf(options_);
    for (Side side : kSides)
      limits[side].abandoned = GentleLimits(recommended.greedy().summary)[side];
    ASSIGN_OR_RETURN(const Selection gentle, limits == LimitsOf(options_)
                                                 ? recommended
                                                 : Within(limits, Listing::kWinnerAlone));
    return TraceFrontier(tuners_, support_, recommended, gentle.winner(), options_.threads);
  }

  absl::StatusOr<Contest> Challenge(const Selection& selection) const {
    return matcher::Challenge(tuners_, market_.alternatives(), selection, LimitsOf(options_));
  }

  const Selection& unlimited() const { return unlimited_; }
  const Limits& support() const { return support_; }

 private:
  // The adaptive policy need not keep to the waits that the log vouches for, since it learns the
  // true patience.
  void Judge(const Limits& limits, Selection& selection) const {
    for (Finalist& finalist : selection.finalists) {
      const bool learns = finalist.kind == PolicyKind::kAdaptive;
      Limits own = learns ? limits : Tightest(limits, support_);
      if (finalist.sampled_greedy)
        own = Shift(own, *finalist.sampled_greedy, selection.greedy().summary);
      finalist.meets_limits = Excess(finalist.summary, own) == 0;
    }
  }

  absl::StatusOr<Selection> SelectWithin(const Limits& limits, Listing listing) {
    return Select(tuners_, market_.alternatives(), Tightest(limits, support_), options_, listing,
                  [&](Selection& selection) {
                    Judge(limits, selection);
                    selection.chosen = Choose(selection.finalists, options_, prefer_adaptive_);
                  });
  }

  const Reconstruction& market_;
  Tuners tuners_;
  const CalibrationOptions& options_;
  Limits support_;
  bool prefer_adaptive_ = false;
  Selection unlimited_;
};

void ExplainChoice(const CalibrationOptions& options, LogStudy& study) {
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
  if (winner.summary.matches > 0 && !winner.gain_interval) {
    study.warnings.Add(
        WarningCode::kAdvice,
        "The log is too short to tell policies apart. A few thousand rows would do.");
  }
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

// A log that was scaled is sound if replay reproduces the file, or if the file is a sample and
// replay reproduces its outcomes once it is scaled up. Nothing was ever seen of a fleet.
absl::StatusOr<std::optional<Past>> CheckPast(const MarketLog& log, const Part& part,
                                              const Grids& grids, const MarketConfig& config,
                                              const CalibrationOptions& options) {
  if (log.fleet > 0) return std::nullopt;
  if (log.original) {
    ASSIGN_OR_RETURN(const auto file, Reconstruction::Create(*log.original, config, options));
    ASSIGN_OR_RETURN(const PairSample sample, SamplePairs(file->likely(), config, options.seed));
    ASSIGN_OR_RETURN(
        std::optional<Past> past,
        ReplayThePast(*log.original, MakeFolds(file->likely(), config, sample.overlaps).both,
                      MakeGrids(file->likely(), config, sample)));
    if (!past || past->reproduced() || log.scale.buyer <= 1) return past;
  }
  return ReplayThePast(log, {part.scenario, config, part.stretches}, grids);
}

absl::Status Advise(const Part& part, const CalibrationOptions& options, Chooser& chooser,
                    LogStudy& study) {
  if (study.supported()) {
    ASSIGN_OR_RETURN(study.selection, chooser.Within(LimitsOf(options), Listing::kAllButAdaptive));
    study.selection.DropSampled();
    study.misfits = FindArtefacts(*study.market, chooser.support(), chooser.unlimited(),
                                  study.selection.winner(), options);
  }
  if (!study.supported()) {
    ASSIGN_OR_RETURN(study.selection, chooser.WithoutPromise());
    study.warnings.Add(WarningCode::kAdvice,
                       "This log supports no promise of a gain. " + study.misfits.front().finding);
  } else {
    if (const Finalist& unlimited = chooser.unlimited().winner();
        Excess(unlimited.summary, LimitsOf(options)) > 0)
      study.unlimited = unlimited;
    ExplainChoice(options, study);
    WarnIfTheoryLoses(study);
  }
  const Finalist& winner = study.selection.winner();
  if (winner.summary.matches == 0) {
    ASSIGN_OR_RETURN(const std::string obstacle, FindObstacle(part.scenario, part.config));
    study.warnings.Add(WarningCode::kNoMatch,
                       absl::StrCat("Nothing matches in this log. ", obstacle));
  }
  study.assumptions = study.market->Assumptions(part.config, winner.summary);
  if (!study.supported()) return absl::OkStatus();
  return StateCautiously(*study.market, part, chooser.support(),
                         study.past ? study.past->hidden_losses : 0, study.selection,
                         study.assumptions);
}

}  // namespace

Basis LogStudy::basis() const {
  return !supported()          ? Basis::kUnsupported
         : assumptions.empty() ? Basis::kMeasured
                               : Basis::kAssumed;
}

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
  const MarketConfig deployed = config;
  config.trial.reset();  // Each policy is judged alone.
  ASSIGN_OR_RETURN(const std::shared_ptr<const Reconstruction> market,
                   Reconstruction::Create(log, config, options));
  const Scenario& scenario = market->likely();
  if (std::ranges::count(options.policies, PolicyKind::kLastCall) > 0 &&
      !scenario.HasDeadlines(config))
    return Invalid(
        "last-call needs deadlines that the server will know: a ttl column, a default_ttl, or "
        "--deadlines-known");
  if (std::ranges::count(options.policies, PolicyKind::kPlan) > 0 && !scenario.has_ready_times())
    return Invalid(
        "plan needs a log with a ready_time column; without one it is the same as batch");
  if (std::ranges::count(options.policies, PolicyKind::kPriced) > 0 && log.flat)
    return Invalid("priced needs real places, since prices fitted to x and y hold nowhere else");
  ReportProgress(options, "fitting the model", 0);
  ASSIGN_OR_RETURN(LogSurvey survey, SurveyLog(scenario, config, options.seed));
  LogStudy study{std::move(survey), market};

  ReportProgress(options, "replaying policies", 0);
  const PairSample& sample = study.diagnosis.sample;
  const Folds folds = MakeFolds(scenario, config, sample.overlaps);
  const Grids grids = MakeGrids(scenario, config, sample);
  Chooser chooser(*market, folds, grids, options);
  // Tuning does not wait for the theory, which it does not use.
  RETURN_IF_ERROR(ParallelFor(2, options.threads, [&](size_t task) {
    if (task == 1) return AddTheory(scenario, config, study);
    ASSIGN_OR_RETURN(study.past, CheckPast(log, folds.both, grids, deployed, options));
    if (study.past) study.misfits = study.past->misfits;
    return study.supported() ? chooser.Start() : absl::OkStatus();
  }));
  RETURN_IF_ERROR(Advise(folds.both, options, chooser, study));
  if (depth < StudyDepth::kFrontier) return study;
  if (study.supported()) {
    ASSIGN_OR_RETURN(study.frontier, chooser.Frontier(study.selection));
  }
  if (depth < StudyDepth::kReport) return study;

  ReportProgress(options, "preparing the report", 1);
  RETURN_IF_ERROR(AddReportFigures(scenario, config, UtilityThresholds(study.selection),
                                   options.threads, study));
  if (depth < StudyDepth::kReview) return study;
  if (study.supported()) {
    ASSIGN_OR_RETURN(study.contest, chooser.Challenge(study.selection));
  } else {
    ASSIGN_OR_RETURN(PartResult incumbent, folds.both.Whole().Try(config.policy));
    study.contest = {std::move(incumbent.summary), study.selection.winner()};
  }
  return study;
}

}  // namespace matcher
