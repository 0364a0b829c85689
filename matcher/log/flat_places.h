// Puts places on a plane onto the globe, since a market measures great circles.
#pragma once

#include <numbers>

#include "absl/status/status.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

inline constexpr double kKmPerDegree = 6371.0088 * std::numbers::pi / 180;

// Takes every location in the log as y (its latitude) and x (its longitude) in km, and replaces it
// so that distances are kept: within 0.005% up to 100 km from the middle, and 0.5% up to 1,000 km.
// Fails for a place much further out. A lone 0,0 far from the rest stays 0,0, an unknown place.
absl::Status ProjectFlatPlaces(MarketLog& log);

}  // namespace matcher::internal
