#include "matcher/policy/batch/assignment.h"

#include <algorithm>
#include <functional>
#include <limits>
#include <utility>

namespace matcher::internal {
namespace {

constexpr uint32_t kNone = UINT32_MAX;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr size_t kShortSearchRows = 8;

// Duals are kept as a price for each column and a profit for each row. A path's length is the
// weight that it gives up against every row on it having its first choice at these prices.
class Solver {
 public:
  Solver(const BipartiteGraph& graph, size_t edge_budget)
      : graph_(graph),
        edge_budget_(edge_budget),
        prices_(graph.column_count),
        lengths_(graph.column_count, kInfinity),
        owners_(graph.column_count, kNone),
        steps_(graph.column_count),
        profits_(graph.row_count()) {
    result_.row_edges.assign(graph.row_count(), kNoEdge);
  }

  Assignment Solve() && {
    for (uint32_t row = 0; row < graph_.row_count(); ++row) {
      FindPath(row);
      UpdateDuals(row);
      Augment(row);
    }
    for (size_t edge : result_.row_edges) {
      if (edge != kNoEdge) result_.total_weight += graph_.weights[edge];
    }
    result_.row_duals = std::move(profits_);
    result_.column_duals = std::move(prices_);
    return std::move(result_);
  }

 private:
  struct Step {
    uint32_t row = kNone;
    size_t edge = kNoEdge;  // kNoEdge: the row drops out.
  };
  using Reached = std::pair<double, uint32_t>;  // A path's length and its column.

  // Extends the paths through `row`; `base` is the length up to it plus its profit.
  void ScanRow(uint32_t row, double base) {
    if (base < exit_length_) {
      exit_length_ = base;
      exit_ = {row, kNoEdge};
    }
    const size_t end = graph_.row_starts[row + 1];
    const uint32_t* columns = graph_.columns.data();
    const double* weights = graph_.weights.data();
    const double* prices = prices_.data();
    double exit_length = exit_length_;
    for (size_t edge = graph_.row_starts[row]; edge < end; ++edge) {
      const uint32_t column = columns[edge];
      const double length = base + (prices[column] - weights[edge]);
      if (length >= exit_length || length >= lengths_[column]) [[likely]]
        continue;
      if (owners_[column] == kNone) {
        exit_length = length;
        exit_ = {row, edge};
        continue;
      }
      if (lengths_[column] == kInfinity) touched_.push_back(column);
      lengths_[column] = length;
      steps_[column] = {row, edge};
      frontier_.emplace_back(length, column);
      std::push_heap(frontier_.begin(), frontier_.end(), std::greater<>());
    }
    exit_length_ = exit_length;
    edges_read_ += end - graph_.row_starts[row];
  }

  // Lengths are measured from minus the new row's best profit, so that it needs no first pass.
  void FindPath(uint32_t start) {
    for (uint32_t column : touched_) lengths_[column] = kInfinity;
    touched_.clear();
    settled_.clear();
    frontier_.clear();
    exit_length_ = kInfinity;
    ScanRow(start, 0);
    while (!frontier_.empty() && frontier_.front().first < exit_length_) {
      std::pop_heap(frontier_.begin(), frontier_.end(), std::greater<>());
      const auto [length, column] = frontier_.back();
      frontier_.pop_back();
      if (length != lengths_[column]) continue;
      if (edges_read_ > edge_budget_ && settled_.size() >= kShortSearchRows) {
        result_.exact = false;
        return;
      }
      settled_.emplace_back(length, column);
      lengths_[column] = -kInfinity;  // Rounding must not reopen it, or the path could loop.
      ScanRow(owners_[column], length + profits_[owners_[column]]);
    }
  }

  void UpdateDuals(uint32_t start) {
    profits_[start] = -exit_length_;
    for (const auto& [length, column] : settled_) {
      double& profit = profits_[owners_[column]];
      const double rise = std::clamp(exit_length_ - length, 0.0, profit);
      prices_[column] += rise;
      profit -= rise;
    }
  }

  void Augment(uint32_t start) {
    for (Step step = exit_;;) {
      const size_t released = std::exchange(result_.row_edges[step.row], step.edge);
      if (step.edge != kNoEdge) owners_[graph_.columns[step.edge]] = step.row;
      if (step.row == start) return;
      step = steps_[graph_.columns[released]];
    }
  }

  const BipartiteGraph& graph_;
  size_t edge_budget_;
  size_t edges_read_ = 0;
  std::vector<double> prices_;
  std::vector<double> lengths_;
  std::vector<uint32_t> owners_;
  std::vector<Step> steps_;
  std::vector<double> profits_;
  std::vector<uint32_t> touched_;
  std::vector<Reached> settled_;
  std::vector<Reached> frontier_;
  double exit_length_ = 0;
  Step exit_;
  Assignment result_;
};

}  // namespace

Assignment Assign(const BipartiteGraph& graph, size_t edge_budget) {
  return Solver(graph, edge_budget).Solve();
}

}  // namespace matcher::internal
