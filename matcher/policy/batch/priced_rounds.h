// Solves a batch that is too large to hold every pair, and bounds what it has missed.
//
// Each row lists the few columns that are best net of their prices. Prices only rise, so no column
// off that list can ever be worth more to the row than the last on it was. That much is the row's
// outside option. A row that the assignment drives to take it is missing candidates, and searches
// again at the new prices. The first prices come from the same method on a sample.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/policy/batch/members.h"

namespace matcher::internal {

struct RoundsTerms {
  double floor = 0;
  double min_utility = 0;  // At least the floor.
  size_t solver_edges = 0;
  bool untried_only = false;
  double now = 0;
};

struct RoundsResult {
  struct Pair {
    uint32_t row = 0;
    uint32_t column = 0;
    double utility = 0;
  };

  std::vector<Pair> pairs;  // Some who could still match may be left over.
  std::vector<double> row_duals;
  // The sum of feasible duals: no matching has a larger sum of (utility - floor).
  double bound = 0;
};

// `rows` is the smaller side. Returns nothing if so many mates are almost equal that no search
// could rank them quickly. Searching a subset of the mates then does as well as searching all.
std::optional<RoundsResult> SolveInRounds(const Members& rows, const Members& columns,
                                          const RoundsTerms& terms,
                                          const MakeEmptyIndex& make_index);

}  // namespace matcher::internal
