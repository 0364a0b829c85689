// Great-circle distance. The order of its arithmetic is part of the contract: every kernel must
// give these same bits.
#pragma once

#include <array>
#include <cmath>
#include <span>

#include "matcher/agent.h"

namespace matcher::internal {

inline constexpr double kEarthRadiusKm = 6371.0088;

using UnitVector = std::array<double, 3>;

// A pole is one point at any longitude, and longitude -180 is 180.
UnitVector ToUnitVector(const Location& location);

inline double Chord(const UnitVector& from, const UnitVector& to) {
  const UnitVector gap{from[0] - to[0], from[1] - to[1], from[2] - to[2]};
  return std::sqrt(gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]);
}

// The great-circle distance between two points whose unit vectors are `chord` apart.
double ArcKm(double chord);
// Replaces each chord by its ArcKm, in vector instructions. Their count must be a multiple of 4.
void ArcsKm(std::span<double> chords);

double DistanceKm(const Location& a, const Location& b);

}  // namespace matcher::internal
