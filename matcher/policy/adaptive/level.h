#pragma once

#include <span>

#include "matcher/policy/adaptive/problem.h"

namespace matcher::internal {

// If the values of these agents, oldest first, have drifted, moves each by as much as their level
// has moved since it came. Otherwise old bids would be forecast to come again at their old level.
//
// The level is an exponentially weighted mean, with the memory that best predicts each next value.
void MoveToPresentLevel(std::span<SampledAgent> agents);

}  // namespace matcher::internal
