// Serves a log's buyers with a closed fleet.
#pragma once

#include <cstddef>
#include <cstdint>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/log/market_log.h"

namespace matcher {

absl::Status CheckFleetSize(double size);

// Returns the log with `size` sellers in place of its own, to be replayed with `sellers_return`.
// They arrive with the first buyer, near the places of buyers drawn at random, and never leave.
// They are modelled on the log's sellers. If it has none, they cost nothing, have every tag that is
// required, and have the classes that the buyers accept, in proportion.
//
// Fails if the log has no buyers, or if `config` or a buyer asks for what such sellers lack.
absl::StatusOr<MarketLog> WithFleet(MarketLog log, size_t size, const MarketConfig& config,
                                    uint64_t seed);

}  // namespace matcher
