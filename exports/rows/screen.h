// Finds bad or spurious rows that can only be recognised by looking at the whole log.
#pragma once

#include <limits>
#include <vector>

#include "absl/status/statusor.h"
#include "exports/read_options.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// The value of an agent whose row has none, until ScreenRows has settled it.
inline constexpr double kNoValue = std::numeric_limits<double>::quiet_NaN();

// For each row, in order of arrival, whether to leave it out; at least one stays. Fails at a bad
// row, unless the options say to skip it.
absl::StatusOr<std::vector<bool>> ScreenRows(const ReadOptions& options, MarketLog& log);

}  // namespace matcher::internal
