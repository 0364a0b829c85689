#include "matcher/statistics/tail.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_format.h"
#include "matcher/base/status_macros.h"
#include "matcher/statistics/tail_sample.h"

namespace matcher {
namespace {

// Below this many independent values, a fit says little.
constexpr double kFewValues = 50;

bool FitsPoorly(const ThresholdFit& candidate) {
  constexpr double kMisfitThatMatters = 0.05;
  constexpr double kKolmogorov95 = 1.36;
  return candidate.misfit >
         std::max(kMisfitThatMatters, kKolmogorov95 / std::sqrt(candidate.effective_count));
}

void Classify(TailFit& fit) {
  // An interval that barely excludes 0 is in doubt, and so is one around 0 that reaches far.
  constexpr double kBarely = 0.05;
  constexpr double kFar = 0.3;
  const auto [low, high] = fit.index_interval;
  if (fit.index_interval.Contains(0)) {
    fit.tail_class = TailClass::kLight;
    fit.undecided = true;
    fit.class_in_doubt = std::max(-low, high) > kFar;
  } else {
    fit.tail_class = low > 0 ? TailClass::kHeavy : TailClass::kBounded;
    fit.class_in_doubt = std::max(low, -high) < kBarely;
  }
}

// Adds the class and the warnings.
TailFit Conclude(const ThresholdFit& candidate) {
  TailFit fit = candidate.fit;
  Classify(fit);
  if (fit.index >= 1) {
    fit.warnings.push_back(absl::StrFormat(
        "the tail index is %.2f, which means an infinite mean: a few values decide every total",
        fit.index));
  } else if (fit.index_interval.high >= 1) {
    fit.warnings.emplace_back("the tail index may be 1 or more, which would mean an infinite mean");
  }
  if (fit.class_in_doubt) {
    fit.warnings.push_back(absl::StrFormat(
        "the tail %s in doubt: its index may be from %.2f to %.2f",
        fit.undecided ? "is undecided, and its class"
                      : absl::StrFormat("looks %s, but that is", TailClassName(fit.tail_class)),
        fit.index_interval.low, fit.index_interval.high));
  }
  if (static_cast<double>(fit.exceedances) < kFewValues) {
    fit.warnings.push_back(
        absl::StrFormat("the tail fit rests on only %d values", fit.exceedances));
  } else if (candidate.effective_count < kFewValues) {
    fit.warnings.push_back(absl::StrFormat(
        "the %d pairs in the tail share agents, and are worth only %.0f independent values",
        fit.exceedances, candidate.effective_count));
  }
  // A bounded fit ends at or near the largest value, and so always finds it surprising.
  constexpr double kSurprising = 0.01;
  if (fit.index > 0 && candidate.expected_as_large < kSurprising) {
    fit.class_in_doubt = true;
    fit.warnings.push_back(absl::StrFormat(
        "the largest value, %g, is far beyond the rest, and may alone make the tail look heavy",
        candidate.largest));
  }
  if (FitsPoorly(candidate)) {
    fit.class_in_doubt = true;
    fit.warnings.push_back(absl::StrFormat(
        "the values above %g fit a generalised Pareto tail poorly, so its index may mislead: look "
        "for a cap or a mix of groups",
        fit.threshold));
  }
  return fit;
}

// Lowest threshold first, and never empty.
absl::StatusOr<std::vector<ThresholdFit>> FitCandidates(const TailSample& sample) {
  ASSIGN_OR_RETURN(const std::vector<double> thresholds, sample.CandidateThresholds());
  std::vector<ThresholdFit> candidates;
  absl::Status refusal;
  for (const double threshold : thresholds) {
    absl::StatusOr<ThresholdFit> candidate = sample.FitAbove(threshold);
    refusal.Update(candidate.status());
    if (candidate.ok()) candidates.push_back(*std::move(candidate));
  }
  if (candidates.empty()) return refusal;
  return candidates;
}

// Whether the first candidate fits, with an index that no later one contradicts.
bool IsStable(std::span<const ThresholdFit> candidates) {
  // The intervals are stretched, because there are many chances to fall outside one.
  constexpr double kStretch = 1.5;
  const double index = candidates.front().fit.index;
  return !FitsPoorly(candidates.front()) &&
         std::ranges::all_of(candidates, [&](const ThresholdFit& higher) {
           return higher.fit.index_interval.Contains(
               std::lerp(higher.fit.index, index, 1 / kStretch));
         });
}

double ShareAbove(const TailFit& fit) {
  return static_cast<double>(fit.exceedances) / static_cast<double>(fit.sample_size);
}

ThresholdFit Choose(std::span<const ThresholdFit> candidates) {
  // Stability is hard to refute, so the search starts well into the tail if the sample allows.
  constexpr double kStartingShare = 0.045;
  constexpr double kAmpleValues = 200;
  while (candidates.size() > 1 && ShareAbove(candidates[1].fit) >= kStartingShare &&
         candidates[1].effective_count >= kAmpleValues) {
    candidates = candidates.subspan(1);
  }
  size_t usable = 1;
  while (usable < candidates.size() && candidates[usable].effective_count >= kFewValues) ++usable;
  candidates = candidates.first(usable);
  const TailFit& start = candidates.front().fit;
  while (candidates.size() > 1 && !IsStable(candidates)) candidates = candidates.subspan(1);
  ThresholdFit chosen = candidates.front();
  if (!chosen.fit.index_interval.Contains(start.index)) {
    chosen.fit.warnings.push_back(
        absl::StrFormat("the tail index depends on the threshold: %.2f above %g, %.2f above %g",
                        start.index, start.threshold, chosen.fit.index, chosen.fit.threshold));
  }
  return chosen;
}

// Above any threshold most laws are only close to their limiting tail, by a gap too small for the
// stability check to see. For the slowest, such as the normal, it shrinks as 1 / log(1 / share),
// and such laws mostly look lighter than their limit. The two factors were set by simulation.
void AllowForSlowConvergence(TailFit& fit) {
  constexpr double kDownward = 0.2;
  constexpr double kUpward = 0.4;
  const double depth = std::max(1.0, -std::log(ShareAbove(fit)));
  fit.index_interval.low = std::max(-1.0, fit.index_interval.low - kDownward / depth);
  fit.index_interval.high += kUpward / depth;
}

absl::StatusOr<TailFit> Fit(const absl::StatusOr<TailSample>& sample,
                            std::optional<double> threshold) {
  RETURN_IF_ERROR(sample.status());
  if (threshold) {
    ASSIGN_OR_RETURN(const ThresholdFit fit, sample->FitAbove(*threshold));
    return Conclude(fit);
  }
  ASSIGN_OR_RETURN(const std::vector<ThresholdFit> candidates, FitCandidates(*sample));
  ThresholdFit chosen = Choose(candidates);
  AllowForSlowConvergence(chosen.fit);
  // A wide lognormal looks heavy over any sample's range, and its stability plot is flat there.
  if (Interval& interval = chosen.fit.index_interval;
      interval.low > 0 && sample->MayBeLognormal()) {
    interval.low = 0;
    chosen.fit.warnings.emplace_back(
        "the values also fit a lognormal, whose tail looks heavy but has the index 0, so the "
        "interval reaches to 0");
  }
  return Conclude(chosen);
}

std::vector<TailFit> Stability(const absl::StatusOr<TailSample>& sample) {
  if (!sample.ok()) return {};
  const absl::StatusOr<std::vector<ThresholdFit>> candidates = FitCandidates(*sample);
  if (!candidates.ok()) return {};
  std::vector<TailFit> fits;
  for (const ThresholdFit& candidate : *candidates) fits.push_back(Conclude(candidate));
  return fits;
}

}  // namespace

const char* TailClassName(TailClass tail_class) {
  if (tail_class == TailClass::kHeavy) return "heavy";
  return tail_class == TailClass::kLight ? "light" : "bounded";
}

double TailFit::ExpectedAbove(double value) const {
  const double excess = (value - threshold) / scale;
  const double hazard = index == 0 ? excess : std::log1p(std::max(-1.0, index * excess)) / index;
  return static_cast<double>(exceedances) * std::exp(-hazard);
}

absl::StatusOr<TailFit> FitTail(std::span<const double> values, std::optional<double> threshold) {
  return Fit(TailSample::Of(values), threshold);
}

absl::StatusOr<TailFit> FitPairTail(std::span<const PairUtility> pairs,
                                    std::optional<double> threshold) {
  return Fit(TailSample::Of(pairs), threshold);
}

std::vector<TailFit> TailStability(std::span<const double> values) {
  return Stability(TailSample::Of(values));
}

std::vector<TailFit> PairTailStability(std::span<const PairUtility> pairs) {
  return Stability(TailSample::Of(pairs));
}

}  // namespace matcher
