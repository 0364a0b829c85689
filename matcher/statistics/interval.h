#pragma once

#include <optional>
#include <span>

namespace matcher {

// A 95% confidence interval.
struct Interval {
  double low = 0;
  double high = 0;

  bool Contains(double number) const { return low <= number && number <= high; }
};

struct MeanEstimate {
  double mean = 0;  // 0 for no values.
  // Student's. Unset for fewer than two values.
  std::optional<Interval> interval;
};

// The values must be finite and independent.
MeanEstimate EstimateMean(std::span<const double> values);

// The interval for the rate of a Poisson process that gave `count` events in `exposure` seconds.
// `exposure` must be above 0.
Interval RateInterval(double count, double exposure);

}  // namespace matcher
