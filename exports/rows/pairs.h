#pragma once

#include <string>

#include "absl/status/status.h"
#include "exports/columns/schema.h"
#include "exports/columns/settings.h"
#include "exports/read_options.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

void SortChanges(MarketLog& log);

// Adds the pairs in the file to `log`, whose rows are complete and in order. A score that was
// given after both had arrived becomes a change.
absl::Status ReadPairs(const std::string& path, const ReadOptions& options,
                       const Settings& settings, Schema& schema, MarketLog& log);

}  // namespace matcher::internal
