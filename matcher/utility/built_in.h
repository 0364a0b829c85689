// The utilities that need no formula.
#pragma once

#include "absl/status/status.h"
#include "matcher/config.h"
#include "matcher/utility/utility_function.h"

namespace matcher::internal {

inline bool MeasuresDistance(const SurplusUtility& surplus) {
  return surplus.distance_cost != 0 || surplus.max_distance;
}

// Checks the utility's parameters, and names the field that is wrong.
absl::Status CheckBuiltIn(const Utility& utility);

// Requires CheckBuiltIn. Null for a formula.
UtilityPtr CompileBuiltIn(const Utility& utility, Shape shape);

}  // namespace matcher::internal
