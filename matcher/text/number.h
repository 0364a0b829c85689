#pragma once

#include <optional>

#include "absl/strings/string_view.h"

namespace matcher::internal {

enum class Decimal { kPoint, kComma };

// Parses a finite number. It may have thousands separators, a currency sign, and a typographic or
// accounting minus, such as (12) or 12-. Separators must be correctly placed, so most numbers parse
// under only one value of `decimal`.
std::optional<double> ParseNumber(absl::string_view text, Decimal decimal);

// Whether the text parses with either decimal mark.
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
