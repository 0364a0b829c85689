#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// For each row, in order of arrival, whether it lacks the position or the features that `utility`
// reads. Fails at the first such row unless `skip`; otherwise warns
// of them and counts them as skipped. The changes that do not fit are removed.
absl::StatusOr<std::vector<bool>> FindUnfitRows(const Utility& utility, bool skip, MarketLog& log);

}  // namespace matcher::internal
