// Draws what may happen next, and finds what each agent is worth in it, in hindsight.
#pragma once

#include "matcher/base/random.h"
#include "matcher/policy/adaptive/meetings.h"

namespace matcher::internal {

// It has those who wait, and then copies of the recent agents. The duals are those of the
// maximum-weight matching over pairs whose stays overlap, smoothed by entropy. `unit` is a typical
// utility.
Future SolveFuture(const Problem& problem, double unit, const NewIndexFunction& new_index,
                   Random& random);

}  // namespace matcher::internal
