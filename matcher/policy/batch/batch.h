// Chooses the pairs of one batch.
//
// A batch is exact within BatchLimits. The limits count work rather than time, so the same agents
// give the same matches on any machine. Beyond them:
//
// - Over `exact_pairs` (about 2,500 agents a side), each agent keeps only its best `candidates`
//   mates. Agents left unmatched meet again in groups of `leftover_group`.
// - Over `search_work` (about 11,800 a side with 64 features, or 30,000 with locations), agents are
//   also split into groups, and search only their own. Once a batch is approximate, groups start at
//   half this work.
// - Over `solver_edges`, or 1/32 of it in an approximate batch, each remaining agent takes the best
//   mate that a short search finds. Only this limit applies to the scores utility, whose pairs are
//   already listed.
//
// Beyond the first two limits, a dot-product market uses priced_rounds.h instead, unless many mates
// are almost equal. That searches all mates and bounds the loss. Over `shared_work` (about 100,000
// a side with 64 features), it also splits agents into groups, and gives no bound.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "matcher/policy/batch/members.h"
#include "matcher/policy/rule.h"
#include "matcher/pool/pool.h"

namespace matcher::internal {

// These bound a batch's memory, and how long it holds up its market.
struct BatchLimits {
  size_t exact_pairs = 6'250'000;        // The most pairs held for an exact solution.
  size_t candidates = 8;                 // Per agent, when that is exceeded.
  size_t search_work = 10'000'000'000;   // Multiply-adds spent on finding candidates.
  size_t shared_work = 250'000'000'000;  // The same, in an index whose searches share a pass.
  size_t solver_edges = 1'000'000'000;   // Edges that the solver may read.
  size_t leftover_group = 128;           // Agents a side in the second pass.
};

struct BatchResult {
  std::vector<BatchPair> pairs;  // Oldest buyer first.
  bool approximate = false;
  // If it is known, the most that an approximate batch can have missed, as a share of a bound on
  // the sum of (utility - floor).
  std::optional<double> gap;
};

// Does not change the pools. The result depends only on who waits, on `now` and, for a random
// batch, on `number`, which counts windows from the first arrival. A pair that has been tried
// before can match only if both agents are left over after the untried pairs have matched. Among
// matchings of equal total, older agents go first.
BatchResult SolveBatch(const BySide<Pool>& pools, const BatchRule& rule, uint64_t number,
                       double min_utility, const MakeEmptyIndex& make_index,
                       const BatchLimits& limits = {}, double now = 0);

}  // namespace matcher::internal
