// How heavy the upper tail of a sample is.
//
//   ASSIGN_OR_RETURN(const TailFit fit, FitTail(values));
//   if (fit.tail_class == TailClass::kHeavy) ...
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/statistics/interval.h"
#include "matcher/statistics/pairs.h"

namespace matcher {

inline constexpr size_t kMinDistinctExceedances = 10;

// P(X > threshold + x | X > threshold) = (1 + index x / scale)^(-1 / index).
struct ParetoTail {
  double threshold = 0;
  double index = 0;
  double scale = 1;
};

enum class TailClass : uint8_t { kHeavy, kLight, kBounded };

// "heavy", "light" or "bounded".
const char* TailClassName(TailClass tail_class);

// A generalised Pareto fit, by maximum likelihood, to the values strictly above `threshold`.
struct TailFit {
  double threshold = 0;
  size_t exceedances = 0;
  size_t sample_size = 0;
  double index = 0;  // The shape; never below -1, where the likelihood has no maximum.
  double scale = 0;
  Interval index_interval;
  Interval scale_interval;
  // Other estimates of the index from the same values. Both need a positive value just below them.
  // Hill's is always positive, so it cannot tell a bounded tail from a heavy one.
  std::optional<double> hill_index;
  std::optional<double> moment_index;
  // Heavy or bounded only if the interval excludes 0.
  TailClass tail_class = TailClass::kLight;
  // The interval holds both heavy and bounded tails, so the class is light only by default.
  bool undecided = false;
  // The interval leaves real room for another class, or the fit is not to be trusted.
  bool class_in_doubt = false;
  // In plain words: an infinite mean, a class in doubt, few values, an outlier, a poor fit.
  std::vector<std::string> warnings;

  ParetoTail tail() const { return {.threshold = threshold, .index = index, .scale = scale}; }
  // How many of the sample's values the fit expects above `value`, from the threshold up.
  double ExpectedAbove(double value) const;
};

// Without a threshold, the search starts near the top 5% of a large sample. It takes the lowest
// threshold that fits well and whose index no higher threshold contradicts, and stops before fewer
// than 50 independent values remain. It then widens the index's profile-likelihood interval,
// because most distributions approach their limiting tail slowly. If the whole sample fits a
// lognormal, the interval reaches down to 0.
//
// Refuses values that are not finite, and fewer than kMinDistinctExceedances distinct values above
// the threshold.
absl::StatusOr<TailFit> FitTail(std::span<const double> values,
                                std::optional<double> threshold = std::nullopt);

// Like FitTail, but pairs that share an agent count as fewer independent values, by a variance
// clustered on buyers and on sellers.
absl::StatusOr<TailFit> FitPairTail(std::span<const PairUtility> pairs,
                                    std::optional<double> threshold = std::nullopt);

// The fit at each candidate threshold, lowest first, for a stability plot. Each is as if that
// threshold had been given. Empty if none can be fitted.
std::vector<TailFit> TailStability(std::span<const double> values);
std::vector<TailFit> PairTailStability(std::span<const PairUtility> pairs);

}  // namespace matcher
