// Draws what may happen next, and finds what each agent is worth in it, in hindsight.
#pragma once

#include <cstdint>
#include <vector>

#include "matcher/base/random.h"
#include "matcher/policy/adaptive/meetings.h"

namespace matcher::internal {

// Of a future's arrivals. Later ones lack the mates who would come after the horizon, so their
// duals are too low.
inline constexpr double kUsableShare = 0.7;

// The places of each side's recent agents. Futures take their usable arrivals from it in turn, so
// that between them they cover as many as they can. It starts empty.
using Deck = BySide<std::vector<uint32_t>>;

// It has those who wait, and then copies of the recent agents. The duals are those of the
// maximum-weight matching over pairs whose stays overlap, smoothed by entropy. `unit` is a typical
// utility.
Future SolveFuture(const Problem& problem, double unit, const NewIndexFunction& new_index,
                   Deck& deck, Random& random);

}  // namespace matcher::internal
