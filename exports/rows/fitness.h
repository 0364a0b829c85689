#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Whether both x and y are among the columns.
bool HasFlatNames(const std::vector<std::string>& columns);

// Returns, for each row in order of arrival, whether it lacks a position, features or an attribute
// that `config` reads. Fails at the first such row, unless `skip` is set: then it warns and counts
// them as skipped. Also removes the changes that do not fit the config.
absl::StatusOr<std::vector<bool>> FindUnfitRows(const MarketConfig& config,
                                                const std::vector<std::string>& unused_columns,
                                                bool skip, MarketLog& log);

}  // namespace matcher::internal
