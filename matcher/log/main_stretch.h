// Finds a log's main time range, since exports often hold a few rows dated days or years away.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "matcher/log/market_log.h"

namespace matcher::internal {

// Both ends are included.
struct Stretch {
  bool Holds(double time) const { return first <= time && time <= last; }

  double first = 0;
  double last = 0;
};

// Drops the outliers from both ends of `times`, which must be sorted and not empty.
inline std::span<const double> MainStretch(std::span<const double> times) {
  constexpr double kDay = 24 * 3600;
  // Extend the middle half outwards, until a gap exceeds both a day and four times that half's
  // span.
  size_t low = times.size() / 4;
  size_t high = times.size() - 1 - low;
  const double far = std::max(kDay, 4 * (times[high] - times[low]));
  while (low > 0 && times[low] - times[low - 1] <= far) --low;
  while (high + 1 < times.size() && times[high + 1] - times[high] <= far) ++high;
  return times.subspan(low, high + 1 - low);
}

// The main range of a log's arrivals. The log must not be empty.
inline Stretch MainStretchOf(const MarketLog& log) {
  std::vector<double> times;
  times.reserve(log.rows.size());
  for (const LogRow& row : log.rows) times.push_back(row.arrival_time);
  const std::span<const double> main = MainStretch(times);
  return {main.front(), main.back()};
}

}  // namespace matcher::internal
