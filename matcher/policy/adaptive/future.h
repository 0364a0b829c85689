// Draws what may happen next, and finds what each agent is worth in it, in hindsight.
#pragma once

#include <cstdint>
#include <vector>

#include "matcher/base/random.h"
#include "matcher/policy/adaptive/meetings.h"

namespace matcher::internal {

// The share of a future's arrivals whose duals go into the forecast. Later arrivals lack the mates
// who would come after the horizon, so their duals are too low.
inline constexpr double kUsableShare = 0.7;

// Shuffled indexes into each side's recent agents. Successive futures take their arrivals from it
// in turn, so that together they cover as many different agents as possible. Pass it empty at
// first.
using Deck = BySide<std::vector<uint32_t>>;

// Draws and solves one future, which holds the waiting agents followed by copies of recent ones.
// The duals are those of the maximum-weight matching over pairs whose stays overlap, smoothed by
// entropy. `unit` is a typical utility.
Future SolveFuture(const Problem& problem, double unit, const NewIndexFunction& new_index,
                   Deck& deck, Random& random);

}  // namespace matcher::internal
