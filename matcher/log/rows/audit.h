// Checks of a whole log, whose rows are in order of arrival.
#pragma once

#include <span>

#include "absl/status/status.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Sorted times, at least one, without those at either end that are days away from the rest.
std::span<const double> MainStretch(std::span<const double> times);

// Riders and drivers are often numbered apart, and a market needs one id for one agent. If an id
// waits on both sides at once, this puts the side before every id that both sides use, and warns.
void SeparateSharedIds(MarketLog& log);

// Warns of rows that are well formed and probably wrong. They stay in the log.
void WarnOfOddRows(MarketLog& log);

// Fails if times that were read as seconds look like a spreadsheet's day numbers.
absl::Status CheckNotDayNumbers(const MarketLog& log);

}  // namespace matcher::internal
