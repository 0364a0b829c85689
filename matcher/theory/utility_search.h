// Searches over utility thresholds. They move by rarity, -ln P(one utility > threshold), which has
// no unit and spaces thresholds evenly whatever the tail.
#pragma once

#include <optional>

#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/search.h"

namespace matcher::internal {

// The rarities to search: from that of `lowest` to one that even the largest pool hardly ever
// offers.
SearchRange RarityRange(const MarketModel& model, double lowest, double resolution);

// The best threshold from `min_utility` up, by an `objective` of thresholds. With a `guess`, the
// search is local and takes fewer steps.
double SearchUtilityThreshold(const MarketModel& model, double min_utility, Objective objective,
                              std::optional<double> guess = std::nullopt);

}  // namespace matcher::internal
