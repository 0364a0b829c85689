// exp, log and pow in plain arithmetic, because the C library's round differently from one CPU to
// the next. The first two have no branch, so that loops over them use vector instructions, and are
// good to a few units in the last place.
#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <initializer_list>
#include <limits>
#include <numbers>

namespace matcher::formula {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNoValue = std::numeric_limits<double>::quiet_NaN();

// ln 2, split so that a whole number times the first part is exact.
inline constexpr double kLn2High = 0x1.62e42fee00000p-1;
inline constexpr double kLn2Low = 0x1.a39ef35793c76p-33;
// Adding this rounds a small number to a whole one, which then stands in the low bits.
inline constexpr double kRounder = 0x1.8p52;

[[gnu::always_inline]] inline double Exp(double x) {
  x = x < -750 ? -750 : x > 750 ? 750 : x;
  const double twos = x * std::numbers::log2e + kRounder - kRounder;
  const double r = x - twos * kLn2High - twos * kLn2Low;
  double sum = 1.0 / 6'227'020'800;
#pragma GCC unroll 12
  for (const double factorial : {479'001'600.0, 39'916'800.0, 3'628'800.0, 362'880.0, 40'320.0,
                                 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0})
    sum = sum * r + 1 / factorial;
  // In two steps, so that results near the limits of a double come out right.
  const auto two_to = [](double whole) {
    return std::bit_cast<double>(std::bit_cast<uint64_t>(whole + (kRounder + 1023)) << 52);
  };
  const double half = twos / 2 + kRounder - kRounder;
  return (sum * r + 1) * two_to(half) * two_to(twos - half);
}

[[gnu::always_inline]] inline double Log(double x) {
  const bool tiny = x < 0x1p-1000;
  const auto bits = std::bit_cast<uint64_t>(tiny ? x * 0x1p200 : x);
  constexpr uint64_t kFraction = (uint64_t{1} << 52) - 1;
  const auto fraction = std::bit_cast<double>((bits & kFraction) | std::bit_cast<uint64_t>(1.0));
  const bool high = fraction > std::numbers::sqrt2;
  const double mantissa = high ? fraction / 2 : fraction;
  const double twos = std::bit_cast<double>(bits >> 52 | std::bit_cast<uint64_t>(0x1p52)) -
                      (0x1p52 + 1023) + (high ? 1 : 0) - (tiny ? 200 : 0);
  const double z = (mantissa - 1) / (mantissa + 1);
  double sum = 1.0 / 23;
#pragma GCC unroll 10
  for (int odd = 21; odd > 1; odd -= 2) sum = sum * (z * z) + 1.0 / odd;
  const double result = twos * kLn2High + (2 * z + (2 * z * (z * z) * sum + twos * kLn2Low));
  return x > 0 ? (x < kInfinity ? result : x) : x == 0 ? -kInfinity : kNoValue;
}

// Small whole powers are products, so that pow(2, 3) is exactly 8.
inline double Pow(double base, double exponent) {
  if (std::isnan(base) || std::isnan(exponent)) return kNoValue;
  const bool whole = std::floor(exponent) == exponent;
  if (whole && std::abs(exponent) <= 64) {
    double result = 1;
    for (auto bits = static_cast<unsigned>(std::abs(exponent)); bits != 0;
         bits /= 2, base *= base) {
      if (bits % 2 != 0) result *= base;
    }
    return exponent < 0 ? 1 / result : result;
  }
  if (exponent == 0.5) return std::sqrt(base);
  if (base < 0 && !whole) return kNoValue;
  const double size = std::abs(base) == 1 ? 1 : Exp(exponent * Log(std::abs(base)));
  return base < 0 && std::floor(exponent / 2) != exponent / 2 ? -size : size;
}

}  // namespace matcher::formula
