#include "matcher/policy/sinkhorn.h"

#include <algorithm>
#include <numeric>

#include "matcher/base/plain_math.h"

namespace matcher::internal {

Sinkhorn::Sinkhorn(std::span<const Edge> edges, size_t buyers)
    : row_ends_(buyers + 1), columns_(edges.size()), weights_(edges.size()) {
  // Each entry holds its row's start at first. Filling the row advances it to the row's end.
  for (const Edge& edge : edges) ++row_ends_[edge.ends.buyer + 1];
  std::partial_sum(row_ends_.begin(), row_ends_.end(), row_ends_.begin());
  row_ends_.pop_back();
  for (const Edge& edge : edges) {
    const size_t place = row_ends_[edge.ends.buyer]++;
    columns_[place] = edge.ends.seller;
    weights_[place] = edge.weight;
  }
}

// Exponentials are the cost of the method. So each pair's is taken once, at the current duals,
// which also keeps it from overflowing, and is then only multiplied by a factor for each agent.
void Sinkhorn::ImproveDuals(double smoothing, BySide<std::vector<double>>& duals) const {
  const auto weight_of = [&](double excess) {
    return PlainExp(std::max(excess / smoothing, -40.0));
  };
  std::vector<double> kernel(weights_.size());
  for (size_t row = 0, start = 0; row < row_ends_.size(); start = row_ends_[row++]) {
    double best = 0;
    for (size_t i = start; i < row_ends_[row]; ++i) {
      kernel[i] = weights_[i] - duals.seller[columns_[i]];
      best = std::max(best, kernel[i]);
    }
    duals.buyer[row] = best;
    for (size_t i = start; i < row_ends_[row]; ++i) kernel[i] = weight_of(kernel[i] - best);
  }
  BySide<std::vector<double>> alone;
  for (const Side side : kSides) {
    for (const double dual : duals[side]) alone[side].push_back(weight_of(-dual));
  }
  BySide<std::vector<double>> factors{alone.buyer, std::vector<double>(alone.seller.size(), 1)};
  constexpr int kIterations = 12;
  std::vector<double> sums;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    sums = alone.seller;
    for (size_t row = 0, start = 0; row < row_ends_.size(); start = row_ends_[row++]) {
      double sum = alone.buyer[row];
      for (size_t i = start; i < row_ends_[row]; ++i)
        sum += kernel[i] * factors.seller[columns_[i]];
      const double factor = factors.buyer[row] = 1 / sum;
      for (size_t i = start; i < row_ends_[row]; ++i) sums[columns_[i]] += kernel[i] * factor;
    }
    for (size_t column = 0; column < sums.size(); ++column)
      factors.seller[column] = std::min(1 / sums[column], 1e12);
  }
  for (const Side side : kSides) {
    for (size_t i = 0; i < duals[side].size(); ++i)
      duals[side][i] = std::max(0.0, duals[side][i] - smoothing * PlainLog(factors[side][i]));
  }
}

}  // namespace matcher::internal
