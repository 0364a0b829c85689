// A sample in falling order, and the fit to its values above any one threshold.
#pragma once

#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/statistics/pairs.h"
#include "matcher/statistics/tail.h"

namespace matcher {

// A fit that has no class yet, and the evidence for its warnings.
struct ThresholdFit {
  TailFit fit;
  // How many independent values the exceedances are worth.
  double effective_count = 0;
  // The largest gap between the fitted and the observed distribution of the exceedances.
  double misfit = 0;
  // The largest value, and how many of its size the fit expects in such a sample.
  double largest = 0;
  double expected_as_large = 0;
};

// Values that differ only by rounding count as equal, to each other and to a threshold.
class TailSample {
 public:
  // Both refuse a value that is not finite.
  static absl::StatusOr<TailSample> Of(std::span<const double> values);
  static absl::StatusOr<TailSample> Of(std::span<const PairUtility> pairs);

  // Rising, and each with enough distinct values above it. Refuses a sample that has none.
  absl::StatusOr<std::vector<double>> CandidateThresholds() const;

  absl::StatusOr<ThresholdFit> FitAbove(double threshold) const;

  // Whether the whole sample fits a lognormal law. With a shift allowed, a Pareto sample would too.
  bool MayBeLognormal() const;

 private:
  TailSample(std::vector<PairUtility> pairs, bool shares_agents);
  static absl::StatusOr<TailSample> Sort(std::vector<PairUtility> pairs, bool shares_agents);

  // Whether the first `count` values end between two distinct ones.
  bool EndsTie(size_t count) const;
  // Among the first `count` values.
  size_t CountDistinct(size_t count) const;

  std::vector<PairUtility> falling_;
  bool shares_agents_;
};

}  // namespace matcher
