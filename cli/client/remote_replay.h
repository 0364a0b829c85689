#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "cli/client/connection.h"
#include "matcher/simulation/replay.h"

namespace matcher::cli {

// Replays in a new market on the server, on event time. With a `name` the market is kept
// afterwards; without one it gets a fresh name, and is deleted. It is slowed down so
// that its arrivals take `least_seconds`. `tuned_on` may be null.
absl::StatusOr<Replayed> ReplayOnServer(const Connection& connection, const std::string& name,
                                        const Scenario& scenario, const MarketConfig& given,
                                        const v1::Conditions* tuned_on, double least_seconds,
                                        const ReplayProgress& progress);

}  // namespace matcher::cli
