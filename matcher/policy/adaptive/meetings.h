// The few pairs in a future that a good matching might use.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "matcher/policy/adaptive/problem.h"

namespace matcher::internal {

struct FutureAgent {
  const SampledAgent* sampled = nullptr;
  double start = 0;  // From now.
  double end = 0;
  double dual = 0;
};

// Each side in order of arrival.
using Future = BySide<std::vector<FutureAgent>>;

struct Meeting {
  BySide<uint32_t> places;
  double utility = 0;
};

// Plays the future through, and lists for each arrival its best mates among those who are there.
// `bid` is the least by which the best of them then grows dearer.
std::vector<Meeting> FindMeetings(const Future& future, double min_utility, double bid,
                                  const NewIndexFunction& new_index);

// A low quartile of the utility of an agent's best mate; 0 if nobody has one.
double TypicalUtility(const Problem& problem, const NewIndexFunction& new_index);

}  // namespace matcher::internal
