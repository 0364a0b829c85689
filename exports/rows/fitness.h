#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Returns, for each row in order of arrival, whether it lacks the position or the features that
// `utility` reads. Fails at the first such row, unless `skip` is set: then it warns and counts them
// as skipped. Also removes the changes that do not fit the utility.
absl::StatusOr<std::vector<bool>> FindUnfitRows(const Utility& utility, bool skip, MarketLog& log);

}  // namespace matcher::internal
