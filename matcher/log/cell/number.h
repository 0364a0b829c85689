#pragma once

#include <optional>

#include "absl/strings/string_view.h"

namespace matcher::internal {

enum class Decimal { kPoint, kComma };

// A finite number, which may have thousands separators, a currency sign, and a minus as
// typesetters or accountants write it. Separators must stand where thousands do, so most numbers
// parse with only one `decimal`.
std::optional<double> ParseNumber(absl::string_view text, Decimal decimal);

// With either decimal mark.
bool IsNumber(absl::string_view text);

struct TimeUnit {
  // A fraction, because dividing by 1000 rounds correctly and multiplying by 0.001 does not.
  double numerator = 1;
  double denominator = 1;

  double ToSeconds(double count) const { return count * numerator / denominator; }
  bool operator==(const TimeUnit&) const = default;
};

inline constexpr double kSecondsPerDay = 86400;

// From "ms", "min", "hours" and the like.
std::optional<TimeUnit> ParseTimeUnit(absl::string_view name);

}  // namespace matcher::internal
