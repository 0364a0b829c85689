#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace matcher::test {

// By row, then column. A weight of 0 is a pair that cannot match.
using Weights = std::vector<std::vector<double>>;

// The weight of the heaviest matching, found by trying every set of columns.
inline double HeaviestMatching(const Weights& weights) {
  if (weights.empty()) return 0;
  const size_t columns = weights.front().size();
  std::vector<double> best(size_t{1} << columns);  // Using only the columns of each set.
  for (const std::vector<double>& row : weights) {
    for (size_t set = best.size() - 1; set > 0; --set) {
      for (size_t column = 0; column < columns; ++column) {
        const size_t bit = size_t{1} << column;
        if ((set & bit) != 0) best[set] = std::max(best[set], best[set ^ bit] + row[column]);
      }
    }
  }
  return best.back();
}

}  // namespace matcher::test
