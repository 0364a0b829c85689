#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/simulation/scenario.h"

namespace matcher {

// Why no policy could match anyone in this log, as a sentence; empty if some pair could match.
absl::StatusOr<std::string> FindObstacle(const Scenario& scenario, const MarketConfig& config);

}  // namespace matcher
