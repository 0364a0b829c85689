// The duals of a maximum-weight matching in which agents may stay unmatched, smoothed by entropy.
//
// Sinkhorn's method lets each side in turn take
//   dual(i) = t ln(1 + sum over j of exp((weight(i, j) - dual(j)) / t)),
// where t is the smoothing. A dual moves by about t in an iteration, so call ImproveDuals with a
// large t first, and then with smaller ones. The result has the same bits on every machine.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "matcher/agent.h"

namespace matcher::internal {

// A pair that may match. Each side's agents are numbered from 0.
struct Edge {
  BySide<uint32_t> ends;
  double weight = 0;
};

class Sinkhorn {
 public:
  Sinkhorn(std::span<const Edge> edges, size_t buyers);

  // Runs 12 iterations from the sellers' duals. The buyers' duals are only written.
  void ImproveDuals(double smoothing, BySide<std::vector<double>>& duals) const;

 private:
  // A sparse matrix with a row for each buyer.
  std::vector<size_t> row_ends_;
  std::vector<uint32_t> columns_;
  std::vector<double> weights_;
};

}  // namespace matcher::internal
