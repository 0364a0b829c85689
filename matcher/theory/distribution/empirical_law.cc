// The law of a sample, with or without a fitted tail.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "matcher/theory/distribution/utility_law.h"

namespace matcher::internal {
namespace {

// A mean over a large sample is a sum over blocks of neighbouring values. A block holds one value,
// or at most this part of those between it and the nearer end, so the error is of second order.
constexpr size_t kBlockDivisor = 64;

class EmpiricalLaw final : public IndependentLaw {
 public:
  EmpiricalLaw(std::vector<double> sample, const std::optional<ParetoTail>& tail)
      : values_(std::move(sample)) {
    std::sort(values_.begin(), values_.end(), std::greater<>());
    if (tail) {
      replaced_ = CountAbove(tail->threshold);
      tail_threshold_ = tail->threshold;
      tail_.emplace(*tail, ShareOf(replaced_));
    }
    for (size_t begin = replaced_; begin < values_.size(); begin = blocks_.back().end) {
      const size_t width = std::min(begin, values_.size() - begin) / kBlockDivisor;
      blocks_.push_back(MakeBlock(begin, begin + std::max<size_t>(width, 1)));
    }
  }

  double tail_index() const override { return tail_ ? tail_->tail_index() : -1; }

  double Survival(double utility) const override {
    if (tail_ && utility >= tail_threshold_) return tail_->Survival(utility);
    return ShareOf(CountAbove(utility));
  }

  double UpperQuantile(double share) const override {
    auto above = static_cast<size_t>(share * static_cast<double>(values_.size()));
    if (ShareOf(above + 1) <= share) ++above;  // The product was rounded down.
    above = std::min(above, values_.size() - 1);
    return above < replaced_ ? tail_->UpperQuantile(share) : values_[above];
  }

  double MeanOfBestAbove(double count, double threshold) const override {
    double sum = tail_ ? tail_->MeanOfBestAbove(count, threshold) : 0;
    const size_t above = CountAbove(threshold);
    size_t begin = replaced_;
    double reached = std::exp(-DepthAt(count, ShareOf(begin)));  // P(the best is here or lower).
    for (Block block : blocks_) {
      if (begin >= above || reached == 0) break;
      if (block.end > above) block = MakeBlock(begin, above);
      const double passed = std::exp(-count * block.end_depth);
      sum += block.mean * (reached - passed);
      reached = passed;
      begin = block.end;
    }
    return sum;
  }

 private:
  struct Block {
    size_t end = 0;
    double end_depth = 0;  // For the best of 1.
    double mean = 0;
  };

  Block MakeBlock(size_t begin, size_t end) const {
    const double sum = std::accumulate(values_.data() + begin, values_.data() + end, 0.0);
    return {end, DepthAt(1, ShareOf(end)), sum / static_cast<double>(end - begin)};
  }

  size_t CountAbove(double utility) const {
    return std::lower_bound(values_.begin(), values_.end(), utility, std::greater<>()) -
           values_.begin();
  }

  double ShareOf(size_t count) const {
    return static_cast<double>(count) / static_cast<double>(values_.size());
  }

  std::vector<double> values_;  // Highest first.
  std::vector<Block> blocks_;
  // The tail stands in for the first `replaced_` values.
  std::optional<GeneralisedParetoLaw> tail_;
  double tail_threshold_ = 0;
  size_t replaced_ = 0;
};

}  // namespace

std::shared_ptr<const UtilityLaw> MakeEmpiricalLaw(std::vector<double> sample,
                                                   const std::optional<ParetoTail>& tail) {
  return std::make_shared<EmpiricalLaw>(std::move(sample), tail);
}

}  // namespace matcher::internal
