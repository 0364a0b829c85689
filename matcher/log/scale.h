// Plays a log's market with more or fewer agents.
//
//   // Ten per cent more sellers.
//   absl::StatusOr<MarketLog> scaled = ScaleLog(log, {1, 1.1}, /*steps=*/{}, seed);
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "matcher/log/market_log.h"

namespace matcher {

// Returns the log with `scale` times each side's rows, to the nearest whole number.
//
// Below 1, a random part of the rows is kept. Above 1, all are kept, and new agents arrive as a
// Poisson process at the rate that the log has at each time. Each is modelled on a row of about
// that time, and lies near its place. With one seed, a larger scale has all the agents of a smaller
// one. `steps` are the steps to which each side's times were rounded, or 0; new times keep to them.
//
// A server's record becomes a plain log of arrivals, updates and pauses. Fails if new agents would
// need scores, if a side would be left empty, or if the result would not fit in memory.
absl::StatusOr<MarketLog> ScaleLog(const MarketLog& log, BySide<double> scale, BySide<double> steps,
                                   uint64_t seed);

}  // namespace matcher
