// Chooses the pairs of one batch.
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

// Leaves the pools as they are. The result depends only on who waits, and for a random batch on
// `number`, which counts windows from the first arrival. Pairs that have been tried before meet
// only among those whom the other pairs leave. Among equal totals, older agents go first.
BatchResult SolveBatch(const BySide<Pool>& pools, const BatchRule& rule, uint64_t number,
                       double min_utility, const MakeEmptyIndex& make_index,
                       const BatchLimits& limits = {});

}  // namespace matcher::internal
