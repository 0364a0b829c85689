#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

namespace matcher::internal {

// The mean difference between the arms of a paired experiment.
struct PairedEffect {
  // Half the width of its interval once there are `count` pairs, if they vary as these do. Over
  // 1,024 pairs, the chance that the interval misses the truth at any time is about 5%.
  std::optional<double> MarginAt(double count) const;
  std::optional<double> margin() const { return MarginAt(static_cast<double>(pairs)); }

  double mean = 0;
  double standard_error = 0;
  size_t pairs = 0;
  size_t coefficients = 1;  // That were fitted, with the mean.
};

// The intercept of a least-squares fit of the pairs' `differences`, with its HC2 standard error.
// Each covariate has a number for each pair, and must have a mean of 0 or one that is 0 in
// expectation over the random order. They come best first, since it takes only one for every three
// pairs. There must be a pair.
PairedEffect FitPairedEffect(const std::vector<double>& differences,
                             std::span<const std::vector<double>> covariates);

}  // namespace matcher::internal
