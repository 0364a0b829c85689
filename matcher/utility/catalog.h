// The utilities that a config can name.
#pragma once

#include "absl/status/status.h"
#include "matcher/config.h"
#include "matcher/utility/utility_function.h"

namespace matcher::internal {

// Checks the utility's parameters, and names the field that is wrong.
absl::Status CheckUtility(const Utility& utility);

// The shape that a market settles on if `agent` is its first arrival.
Shape ShapeOf(const Utility& utility, const Agent& agent);

// Requires CheckUtility.
UtilityPtr CompileUtility(const Utility& utility, Shape shape);

// Whether a live market may go from `current` to `next`. `settled` is its shape, once it has one.
absl::Status CheckSameUtility(const Utility& current, const Utility& next, Shape settled);

}  // namespace matcher::internal
