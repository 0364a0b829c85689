// Checks of a whole log, whose rows are in order of arrival.
#pragma once

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Adds one warning for all the odd rows. Calls `is_odd` once for each row, in order.
void WarnOf(MarketLog& log, absl::string_view message,
            absl::FunctionRef<bool(const LogRow&)> is_odd);

// Riders and drivers are often numbered apart, and a market needs one id for one agent. If an id
// waits on both sides at once, this puts the side before every id that both sides use, and warns.
void SeparateSharedIds(MarketLog& log);

// Warns about rows that are well formed but odd, and says what is assumed. They stay in the log.
void WarnOfOddRows(MarketLog& log);

// Fails if times that were read as seconds look like a spreadsheet's day numbers.
absl::Status CheckNotDayNumbers(const MarketLog& log);

}  // namespace matcher::internal
