// The jobs of buyers, for sellers who come back.
#pragma once

#include "absl/status/status.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// The duration of a row that has none, until CompleteJobs.
inline constexpr double kNoDuration = -1;

// Gives every buyer a duration and, if it has a place, an end, and warns of what that assumes.
// Fails if no buyer has a duration.
absl::Status CompleteJobs(MarketLog& log);

}  // namespace matcher::internal
