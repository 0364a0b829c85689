#include "matcher/statistics/interval.h"

#include <algorithm>
#include <cmath>

#include "matcher/statistics/numerics.h"

namespace matcher {

MeanEstimate EstimateMean(std::span<const double> values) {
  if (values.empty()) return {};
  if (values.size() == 1) return {.mean = values.front()};

  // In units of the largest value, squares neither overflow nor vanish.
  double unit = 0;
  for (const double value : values) unit = std::max(unit, std::abs(value));
  const int exponent = unit > 0 ? std::ilogb(unit) : 0;
  double count = 0;
  double mean = 0;
  double squares = 0;
  for (const double value : values) {
    const double scaled = std::ldexp(value, -exponent);
    const double step = scaled - mean;
    mean += step / ++count;
    squares += step * (scaled - mean);
  }
  const double margin = Student95(count - 1) * std::sqrt(squares / (count - 1) / count);
  return {.mean = std::ldexp(mean, exponent),
          .interval = Interval{.low = std::ldexp(mean - margin, exponent),
                               .high = std::ldexp(mean + margin, exponent)}};
}

// Garwood's exact interval.
Interval RateInterval(double count, double exposure) {
  return {.low = count > 0 ? GammaQuantile(count, 0.025) / exposure : 0,
          .high = GammaQuantile(count + 1, 0.975) / exposure};
}

}  // namespace matcher
