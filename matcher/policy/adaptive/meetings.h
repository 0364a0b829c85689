// The few pairs in a future that a good matching might use.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "matcher/policy/adaptive/problem.h"
#include "matcher/policy/sinkhorn.h"

namespace matcher::internal {

struct FutureAgent {
  const SampledAgent* sampled = nullptr;
  double start = 0;  // In seconds from now.
  double end = 0;
  double dual = 0;
};

// Each side in order of arrival.
using Future = BySide<std::vector<FutureAgent>>;

// Plays the future in order, and lists each arrival's best mates among the agents then present,
// with their utilities. The best of those mates then has its price raised by at least `bid`.
std::vector<Edge> FindMeetings(const Future& future, double min_utility, double bid,
                               const NewIndexFunction& new_index);

// The lower quartile of the utility of an agent's best mate; 0 if nobody has a mate.
double TypicalUtility(const Problem& problem, const NewIndexFunction& new_index);

}  // namespace matcher::internal
