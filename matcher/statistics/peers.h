// A pair's peers are the other pairs that share its buyer, or its seller.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "matcher/statistics/pairs.h"

namespace matcher {

struct Peers {
  double count = 0;
  double utility = 0;  // The sum of their utilities.
};

// One entry for each pair. `agent` is &PairUtility::buyer or &PairUtility::seller.
std::vector<Peers> SumPeers(std::span<const PairUtility> pairs, uint32_t PairUtility::*agent);

// Centres the utilities on 0, in a unit that keeps their squares in range. False if they are
// constant or not finite.
bool Standardize(std::span<PairUtility> pairs);

// How many times larger the variance of the mean utility is than if no agent were shared: from 1
// to the number of pairs.
double DesignEffect(std::vector<PairUtility> pairs);

}  // namespace matcher
