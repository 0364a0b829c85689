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
  constexpr double kFar = 0.25;
  const auto [low, high] = fit.index_interval;
  if (fit.index_interval.Contains(0)) {
    fit.tail_class = TailClass::kLight;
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
        "the tail looks %s, but that is in doubt: its index may be from %.2f to %.2f",
        TailClassName(fit.tail_class), fit.index_interval.low, fit.index_interval.high));
  }
  if (static_cast<double>(fit.exceedances) < kFewValues) {
    fit.warnings.push_back(
        absl::StrFormat("the tail fit rests on only %d values", fit.exceedances));
  } else if (candidate.effective_count < kFewValues) {
    fit.warnings.push_back(absl::StrFormat(
        "the %d pairs in the tail share agents, and are worth only %.0f independent values",
        fit.exceedances, candidate.effective_count));
  }
  if (FitsPoorly(candidate)) {
    fit.class_in_doubt = true;
    fit.warnings.push_back(absl::StrFormat(
        "the values above %g fit a generalised Pareto tail poorly, so its index may mislead: look "
        "for outliers, a cap or a mix of groups",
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
  constexpr double kStretch = 1.25;
  const double index = candidates.front().fit.index;
  return !FitsPoorly(candidates.front()) &&
         std::ranges::all_of(candidates, [&](const ThresholdFit& higher) {
           return higher.fit.index_interval.Contains(
               std::lerp(higher.fit.index, index, 1 / kStretch));
         });
}

ThresholdFit Choose(std::span<const ThresholdFit> candidates) {
  while (candidates.size() > 1 && candidates.back().effective_count < kFewValues) {
    candidates = candidates.first(candidates.size() - 1);
  }
  while (candidates.size() > 1 && !IsStable(candidates)) candidates = candidates.subspan(1);
  return candidates.front();
}

absl::StatusOr<TailFit> Fit(const absl::StatusOr<TailSample>& sample,
                            std::optional<double> threshold) {
  RETURN_IF_ERROR(sample.status());
  if (threshold) {
    ASSIGN_OR_RETURN(const ThresholdFit fit, sample->FitAbove(*threshold));
    return Conclude(fit);
  }
  ASSIGN_OR_RETURN(const std::vector<ThresholdFit> candidates, FitCandidates(*sample));
  return Conclude(Choose(candidates));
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
