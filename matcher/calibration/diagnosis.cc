#include "matcher/calibration/diagnosis.h"

#include <algorithm>
#include <cmath>

#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/main_stretch.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

// Stray rows that are days away from the rest would lower the rate to next to nothing.
absl::StatusOr<ArrivalFit> FitRate(const MarketLog& log, Side side) {
  std::vector<double> times;
  for (const LogRow& row : log.rows) {
    if (row.agent.side == side) times.push_back(row.arrival_time);
  }
  if (times.empty())
    return Invalid("no ", Plural(side), " arrive in the log, so nothing can match");
  internal::Stretch span = internal::MainStretchOf(log);
  if (span.first == span.last ||
      std::ranges::none_of(times, [&](double time) { return span.Holds(time); }))
    span = {log.rows.front().arrival_time, log.rows.back().arrival_time};
  if (span.first == span.last)
    return Invalid("every agent arrives at the same instant, so there is no arrival rate to fit");
  std::erase_if(times, [&](double time) { return !span.Holds(time); });
  return FitArrivals(times, span.first, span.last);
}

absl::Status FitSide(const Scenario& scenario, Side side, Diagnosis& diagnosis) {
  ASSIGN_OR_RETURN(const ArrivalFit arrivals, FitRate(scenario.log(), side));
  diagnosis.arrivals[side] = arrivals;
  if (arrivals.drifts) {
    diagnosis.warnings.Add(
        WarningCode::kDrift,
        absl::StrCat(
            "The arrival rate of ", Plural(side), " drifts, by ", FormatPercent(arrivals.drift),
            " between periods of ", FormatSeconds(arrivals.period),
            ". One policy has to serve busy and quiet times alike; calibrating them apart may earn "
            "more."));
  }

  if (const std::optional<double> mean = scenario.assumed_patience(side)) {
    const double rate = 1 / *mean;
    diagnosis.patience[side] = {.abandon_rate = rate, .abandon_rate_interval = {rate, rate}};
    if (rate > 0) diagnosis.patience[side].median = std::log(2) * *mean;
    return absl::OkStatus();
  }
  if (const std::string& error = scenario.evidence(side).fit_error; !error.empty()) {
    diagnosis.warnings.Add(WarningCode::kFit, absl::StrCat("The patience of ", Plural(side),
                                                           " cannot be fitted: ", error, "."));
    return absl::OkStatus();
  }
  const PatienceFit* patience = &scenario.evidence(side).patience;
  diagnosis.patience[side] = *patience;
  if (patience->abandoned == 0) {
    diagnosis.warnings.Add(
        WarningCode::kFit,
        absl::StrCat(
            "No ", Plural(side),
            " abandon in this log, so their waiting looks free. "
            "If you know their patience, pass --patience; or bound their waits with --max-wait."));
  } else if (!patience->exponential) {
    std::string text = absl::StrCat("The patience of ", Plural(side), " is not exponential");
    if (const auto& weibull = patience->weibull) {
      absl::StrAppend(
          &text, ": the longer they have waited, the ", weibull->shape < 1 ? "less" : "more",
          " likely they are to give up (Weibull shape ", FormatNumber(weibull->shape), ")");
    }
    diagnosis.warnings.Add(
        WarningCode::kModel,
        text + ". The theory's thresholds assume that it is; the replay does not.");
  }
  return absl::OkStatus();
}

// An incompatible pair counts as one too poor to match, so that the model's pools are the real
// ones.
absl::StatusOr<Distribution> LawOfPairs(const PairSample& sample, const TailFit& tail,
                                        double min_utility) {
  constexpr double kMaxValues = 2e6;
  const double size =
      std::min(kMaxValues, static_cast<double>(sample.pairs.size()) / sample.compatible_share);
  const auto kept = static_cast<size_t>(std::lround(size * sample.compatible_share));
  std::vector<double> values;
  for (size_t i = 0; i < kept; ++i)
    values.push_back(sample.pairs[i * sample.pairs.size() / kept].utility);
  values.resize(static_cast<size_t>(std::lround(size)), std::min(min_utility, tail.threshold));
  return Distribution::EmpiricalWithTail(std::move(values), tail.tail());
}

absl::Status FitUtilities(double min_utility, Diagnosis& diagnosis) {
  constexpr double kNotableAgentShare = 0.2;
  diagnosis.variance = SplitVariance(diagnosis.sample.pairs);
  if (const auto& shares = diagnosis.variance; shares && shares->agents() > kNotableAgentShare) {
    diagnosis.warnings.Add(
        WarningCode::kModel,
        absl::StrCat(
            FormatPercent(shares->agents()),
            " of the variance in utility comes from the agents rather than the pair (buyers ",
            FormatPercent(shares->buyer), ", sellers ", FormatPercent(shares->seller),
            "). Waiting does not draw that part again, so the theory's thresholds are too high "
            "here."));
  }
  ASSIGN_OR_RETURN(const TailFit tail, FitPairTail(diagnosis.sample.pairs));
  diagnosis.tail = tail;
  for (const std::string& warning : tail.warnings)
    diagnosis.warnings.Add(WarningCode::kFit, AsSentence(warning));
  MarketModel model;
  ASSIGN_OR_RETURN(model.utility, LawOfPairs(diagnosis.sample, tail, min_utility));
  for (Side side : kSides) {
    model.arrival_rate[side] = diagnosis.arrivals[side].rate;
    model.abandon_rate[side] = diagnosis.patience[side].abandon_rate;
  }
  RETURN_IF_ERROR(CheckMarketModel(model));
  diagnosis.model = std::move(model);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Diagnosis> Diagnose(const Scenario& scenario, const MarketConfig& config,
                                   uint64_t seed) {
  constexpr double kFewScores = 0.5;
  Diagnosis diagnosis;
  for (Side side : kSides) RETURN_IF_ERROR(FitSide(scenario, side, diagnosis));
  ASSIGN_OR_RETURN(diagnosis.sample, SamplePairs(scenario, config, seed));
  if (internal::NeedsOf(config).requires_scores && diagnosis.sample.compatible_share < kFewScores) {
    diagnosis.warnings.Add(
        WarningCode::kAssumption,
        absl::StrCat(
            "The pairs file scores only ", FormatPercent(diagnosis.sample.compatible_share),
            " of the pairs that could have met. The others count as incompatible, so the gain from "
            "waiting may be understated."));
  }
  if (scenario.options().sellers_return) {
    diagnosis.warnings.Add(
        WarningCode::kModel,
        "Sellers come back after a match. The theory takes each to match once; the replay does "
        "not.");
  }
  if (const absl::Status status = FitUtilities(config.min_utility, diagnosis); !status.ok()) {
    diagnosis.warnings.Add(
        WarningCode::kFit,
        absl::StrCat("The tail of the pairs' utilities cannot be fitted: ", status.message(),
                     ". The recommendation rests on replay alone."));
  }
  return diagnosis;
}

}  // namespace matcher
