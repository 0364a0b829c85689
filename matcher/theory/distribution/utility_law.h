// The implementations behind Distribution.
#pragma once

#include <cmath>
#include <memory>
#include <optional>
#include <vector>

#include "matcher/base/random.h"
#include "matcher/statistics/tail.h"

namespace matcher {

// The methods are Distribution's, for counts above 0 only.
class UtilityLaw {
 public:
  virtual ~UtilityLaw() = default;

  virtual double tail_index() const = 0;
  virtual double UpperQuantile(double share) const = 0;
  virtual double BestSurvival(double count, double utility) const = 0;
  // Only for a tail index below 1.
  virtual double MeanOfBestAbove(double count, double threshold) const = 0;
  virtual double DrawBest(double count, Random& random) const = 0;
};

namespace internal {

// A law whose best of k is the best of k independent draws.
//
// A utility's "share" is the chance that one draw is above it. The best of k has the share
// 1 - exp(-t / k), where its "depth" t is exponential with mean 1.
class IndependentLaw : public UtilityLaw {
 public:
  // Greater depths have a chance below 1e-14.
  static constexpr double kMaxDepth = 33;
  // Depths below this share of their range are handled in closed form, without quadrature.
  static constexpr double kNegligibleDepth = 1e-8;

  static double ShareAt(double count, double depth) {
    const double x = depth / count;
    // Twice as fast as expm1, and good to 12 digits.
    return x < 1e-4 ? x * (1 - x / 2 * (1 - x / 3)) : 1 - std::exp(-x);
  }
  static double DepthAt(double count, double share) { return -count * std::log1p(-share); }

  virtual double Survival(double utility) const = 0;

  double BestSurvival(double count, double utility) const final {
    return -std::expm1(-DepthAt(count, Survival(utility)));
  }
  double DrawBest(double count, Random& random) const override {
    return UpperQuantile(ShareAt(count, random.Exponential()));
  }
};

// An independent law with a smooth quantile function, whose means come by quadrature.
class SmoothLaw : public IndependentLaw {
 public:
  double MeanOfBestAbove(double count, double threshold) const final;

 private:
  // The mean of the highest `share` of utilities, for a very small share.
  virtual double MeanOfTop(double share) const = 0;
};

// A generalised Pareto law, which covers the exponential, Pareto and uniform ones. With a `mass`
// below 1 it is only the top part of some other law.
class GeneralisedParetoLaw final : public SmoothLaw {
 public:
  explicit GeneralisedParetoLaw(const ParetoTail& tail, double mass = 1)
      : tail_(tail), mass_(mass) {}

  double tail_index() const override { return tail_.index; }
  double Survival(double utility) const override;
  double UpperQuantile(double share) const override;

 private:
  double MeanOfTop(double share) const override;

  ParetoTail tail_;
  double mass_;
};

inline ParetoTail TailOfPareto(double minimum, double shape) {
  return {.threshold = minimum, .index = 1 / shape, .scale = minimum / shape};
}

// A law with the c of Distribution::pareto_scale.
struct ScaledLaw {
  std::shared_ptr<const UtilityLaw> law;
  double pareto_scale = 0;
};

// The callers have checked the parameters.
std::shared_ptr<const UtilityLaw> MakeLognormalLaw(double mu, double sigma);
ScaledLaw MakeCorrelatedLaw(double rho);
ScaledLaw MakeCrowdingLaw(double shape);
std::shared_ptr<const UtilityLaw> MakeEmpiricalLaw(std::vector<double> sample,
                                                   const std::optional<ParetoTail>& tail);

}  // namespace internal
}  // namespace matcher
