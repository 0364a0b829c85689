// Checks of a whole log, whose rows are in order of arrival.
#pragma once

#include "absl/status/status.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Warns of rows that are well formed and probably wrong. They stay in the log.
void WarnOfOddRows(MarketLog& log);

// Fails if times that were read as seconds look like a spreadsheet's day numbers.
absl::Status CheckNotDayNumbers(const MarketLog& log);

}  // namespace matcher::internal
