// The paper's two models in which the utilities that one arrival sees are not independent.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "matcher/statistics/numerics.h"
#include "matcher/theory/distribution/utility_law.h"

namespace matcher::internal {
namespace {

// A Pareto law of this shape and minimum has variance 1.
constexpr double kShape = 3;
constexpr double kMinimum = 2 * std::numbers::inv_sqrt3;
constexpr double kMeanOverMinimum = kShape / (kShape - 1);

// A part common to the arrival, plus each pair's own part. The mean over the common part has a
// closed form, which leaves one integral over the best own part.
class CorrelatedLaw final : public UtilityLaw {
 public:
  CorrelatedLaw(double common_minimum, double own_minimum)
      : common_minimum_(common_minimum), own_(TailOfPareto(own_minimum, kShape)) {}

  double tail_index() const override { return 1 / kShape; }

  double UpperQuantile(double share) const override {
    double low = common_minimum_ + own_.UpperQuantile(share);
    if (share >= 1) return low;
    // The sum is above this only if one of its parts is in its own top half share.
    double high = CommonAt(share / 2) + own_.UpperQuantile(share / 2);
    for (int i = 0; i < 50; ++i) {
      const double middle = (low + high) / 2;
      (BestSurvival(1, middle) <= share ? high : low) = middle;
    }
    return high;
  }

  double BestSurvival(double count, double utility) const override {
    return std::min(1.0, own_.BestSurvival(count, utility - common_minimum_) +
                             MeanWhereLifted(count, utility, [](double) { return 1.0; }));
  }

  double MeanOfBestAbove(double count, double threshold) const override {
    const double enough = threshold - common_minimum_;
    const auto mean_sum = [&](double own) { return own + kMeanOverMinimum * (threshold - own); };
    return own_.MeanOfBestAbove(count, enough) +
           kMeanOverMinimum * common_minimum_ * own_.BestSurvival(count, enough) +
           MeanWhereLifted(count, threshold, mean_sum);
  }

  double DrawBest(double count, Random& random) const override {
    const double common = CommonAt(random.Uniform());
    return common + own_.DrawBest(count, random);
  }

 private:
  double CommonAt(double share) const {
    return common_minimum_ * std::exp(-std::log(share) / kShape);
  }

  // The mean of value(best own part), taken as 0 unless the sum is above `threshold` and would not
  // be with the lowest common part.
  double MeanWhereLifted(double count, double threshold,
                         absl::FunctionRef<double(double)> value) const {
    const double start = IndependentLaw::DepthAt(count, own_.Survival(threshold - common_minimum_));
    if (common_minimum_ == 0 || start >= IndependentLaw::kMaxDepth) return 0;
    const auto integrand = [&](double beyond) {
      const double own = own_.UpperQuantile(IndependentLaw::ShareAt(count, start + beyond));
      const double ratio = common_minimum_ / std::max(threshold - own, common_minimum_);
      return value(own) * std::pow(ratio, kShape) * std::exp(-start - beyond);
    };
    return IntegrateOnLogScale(integrand, IndependentLaw::kNegligibleDepth * std::min(start, 1.0),
                               IndependentLaw::kMaxDepth);
  }

  double common_minimum_;
  GeneralisedParetoLaw own_;
};

// The best of k is 2^-a max(k^a Gamma(1 - a) W, U1, ..., Uk), with W Frechet and the U Pareto.
// With y = v^(-1/a) / 2, it is at most v with chance (exp(-floor_weight y) (1 - y))^k: the k-th
// power of one law, as if the utilities were independent.
class CrowdingLaw final : public SmoothLaw {
 public:
  CrowdingLaw(double index, double floor_weight) : index_(index), floor_weight_(floor_weight) {}

  double tail_index() const override { return index_; }

  double Survival(double utility) const override {
    if (utility <= UtilityAt(1)) return 1;
    const double y = std::min(std::pow(utility, -1 / index_) / 2, 1.0);
    return -std::expm1(std::log1p(-y) - floor_weight_ * y);
  }

  // Newton's method on w = -ln(1 - y). The function is concave, so it never overshoots.
  double UpperQuantile(double share) const override {
    if (share >= 1) return UtilityAt(1);
    const double target = DepthAt(1, share);
    double w = 0;
    for (int i = 0; i < 50; ++i) {
      const double y = -std::expm1(-w);
      const double step = (target - w - floor_weight_ * y) / (1 + floor_weight_ * (1 - y));
      w += step;
      if (step <= 1e-8 * w) break;
    }
    return UtilityAt(-std::expm1(-w));
  }

  double DrawBest(double count, Random& random) const override {
    const double floor = random.Exponential() / (count * floor_weight_);
    return UtilityAt(std::min(floor, ShareAt(count, random.Exponential())));
  }

 private:
  double UtilityAt(double y) const { return std::exp(-index_ * std::log(2 * y)); }
  double MeanOfTop(double share) const override { return UpperQuantile(share) / (1 - index_); }

  double index_;
  double floor_weight_;
};

}  // namespace

ScaledLaw MakeCorrelatedLaw(double rho) {
  const double own_minimum = std::sqrt(1 - rho * rho) * kMinimum;
  return {std::make_shared<CorrelatedLaw>(rho * kMinimum, own_minimum), own_minimum};
}

ScaledLaw MakeCrowdingLaw(double shape) {
  const double index = 1 / shape;
  const double floor_weight = std::pow(std::tgamma(1 - index), shape);
  return {std::make_shared<CrowdingLaw>(index, floor_weight),
          std::pow((floor_weight + 1) / 2, index)};
}

}  // namespace matcher::internal
