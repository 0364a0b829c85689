// The work of one period. Both are pure functions, and give the same bits on every machine.
#pragma once

#include "matcher/policy/adaptive/problem.h"

namespace matcher::internal {

// Draws futures, and says what their agents can get elsewhere.
Forecast LookAhead(const Problem& problem, const NewIndexFunction& new_index);

// For a market of scores, whose future pairs have no utility: says what recent arrivals would have
// brought to one more waiting agent.
Forecast LookBack(const Problem& problem);

}  // namespace matcher::internal
