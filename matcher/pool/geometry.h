// The arithmetic of the built-in utilities. Its order is part of the contract: every kernel must
// give these same bits.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "matcher/agent.h"

namespace matcher::internal {

inline constexpr double kEarthRadiusKm = 6371.0088;

using UnitVector = std::array<double, 3>;

inline UnitVector ToUnitVector(const Location& location) {
  constexpr double kRadiansPerDegree = std::numbers::pi / 180;
  const double latitude = location.latitude * kRadiansPerDegree;
  const double longitude = location.longitude * kRadiansPerDegree;
  const double radius = std::cos(latitude);
  return {radius * std::cos(longitude), radius * std::sin(longitude), std::sin(latitude)};
}

// The great-circle distance between two points whose unit vectors are `chord` apart.
inline double ArcKm(double chord) {
  return 2 * kEarthRadiusKm * std::asin(std::min(1.0, chord / 2));
}

}  // namespace matcher::internal
