// Maximum-weight matching in a sparse bipartite graph, where anyone may stay unmatched.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace matcher::internal {

// Rows' edges, stored one row after another. Weights are finite and above 0.
struct BipartiteGraph {
  explicit BipartiteGraph(size_t column_count) : column_count(column_count) {}

  // Adds to the row that the next EndRow closes.
  void AddEdge(size_t column, double weight) {
    columns.push_back(static_cast<uint32_t>(column));
    weights.push_back(weight);
  }
  void EndRow() { row_starts.push_back(columns.size()); }
  size_t row_count() const { return row_starts.size() - 1; }

  size_t column_count;
  std::vector<size_t> row_starts = {0};
  std::vector<uint32_t> columns;
  std::vector<double> weights;
};

// Capping weights at this keeps the solver's sums finite.
inline constexpr double kMaxWeight = 1e300;
inline constexpr size_t kNoEdge = SIZE_MAX;

struct Assignment {
  std::vector<size_t> row_edges;  // The edge that each row uses, or kNoEdge.
  double total_weight = 0;
  bool exact = true;
  // If exact, these prove it: none is negative, the two at the ends of any edge sum to at least
  // its weight, and all together sum to total_weight.
  std::vector<double> row_duals;
  std::vector<double> column_duals;
};

// Adds one row at a time along a shortest augmenting path (Jonker and Volgenant's method, with
// Dijkstra's search). A search stops at the first free column, or at the first row that does
// better to drop out, so on market data it stays local; the worst case is O(rows x edges).
//
// Once the searches have read `edge_budget` edges, each remaining row settles for the best path
// that a short search finds, and the result is not exact.
Assignment Assign(const BipartiteGraph& graph, size_t edge_budget = SIZE_MAX);

}  // namespace matcher::internal
