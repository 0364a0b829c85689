// The C library's exp and log round differently from one CPU to the next, and prices must not.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <vector>

namespace matcher::internal {

// Good to 8 digits. `x` is taken to be from -700 to 700.
inline double PlainExp(double x) {
  constexpr double kHalfAboveBias = 1023.5;
  x = x > -700 ? std::min(x, 700.0) : -700;
  const auto biased = static_cast<int64_t>(x * std::numbers::log2e + kHalfAboveBias);
  const double r = x - static_cast<double>(biased - 1023) * std::numbers::ln2;
  const double high = 1.0 / 24 + r * (1.0 / 120 + r * (1.0 / 720 + r * (1.0 / 5040)));
  return (1 + r * (1 + r * (0.5 + r * (1.0 / 6 + r * high)))) * std::bit_cast<double>(biased << 52);
}

// Good to 8 digits, for a finite `x` above 0.
inline double PlainLog(double x) {
  int exponent = 0;
  double mantissa = std::frexp(x, &exponent);
  if (mantissa < std::numbers::sqrt2 / 2) {
    mantissa *= 2;
    --exponent;
  }
  const double z = (mantissa - 1) / (mantissa + 1);
  const double s = z * z;
  return 2 * z * (1 + s * (1.0 / 3 + s * (1.0 / 5 + s * (1.0 / 7 + s * (1.0 / 9))))) +
         exponent * std::numbers::ln2;
}

// The quantile of `values` at `share`, or 0 if `values` is empty.
inline double Quantile(std::vector<double> values, double share) {
  if (values.empty()) return 0;
  const auto place = values.begin() + std::lround(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

}  // namespace matcher::internal
