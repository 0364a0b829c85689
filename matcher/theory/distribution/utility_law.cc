#include "matcher/theory/distribution/utility_law.h"

#include <algorithm>
#include <numbers>

#include "matcher/statistics/numerics.h"

namespace matcher::internal {
namespace {

// (exp(index x) - 1) / index, which tends to x as the index tends to 0.
double Grow(double index, double x) {
  if (index == 0) return x;
  const double power = index * x;
  return (std::abs(power) < 1e-3 ? std::expm1(power) : std::exp(power) - 1) / index;
}

double NormalSurvival(double z) { return std::erfc(z / std::numbers::sqrt2) / 2; }

class LognormalLaw final : public SmoothLaw {
 public:
  LognormalLaw(double mu, double sigma) : mu_(mu), sigma_(sigma) {}

  double tail_index() const override { return 0; }
  double Survival(double utility) const override {
    return utility <= 0 ? 1 : NormalSurvival((std::log(utility) - mu_) / sigma_);
  }
  double UpperQuantile(double share) const override {
    return share >= 1 ? 0 : std::exp(mu_ + sigma_ * NormalUpperQuantile(share));
  }

 private:
  double MeanOfTop(double share) const override {
    return std::exp(mu_ + sigma_ * sigma_ / 2) *
           NormalSurvival(NormalUpperQuantile(share) - sigma_) / share;
  }

  double mu_;
  double sigma_;
};

}  // namespace

// A heavy tail makes the integrand singular at depth 0, so the very top is taken in closed form.
double SmoothLaw::MeanOfBestAbove(double count, double threshold) const {
  const double last = std::min(DepthAt(count, Survival(threshold)), kMaxDepth);
  const double first = kNegligibleDepth * std::min({last, count, 1.0});
  const double top_share = ShareAt(count, first);
  if (top_share <= 0) return 0;
  const auto integrand = [&](double depth) {
    return UpperQuantile(ShareAt(count, depth)) * std::exp(-depth);
  };
  return first * MeanOfTop(top_share) + IntegrateOnLogScale(integrand, first, last);
}

double GeneralisedParetoLaw::Survival(double utility) const {
  const double excess = (utility - tail_.threshold) / tail_.scale;
  if (excess <= 0) return mass_;
  if (tail_.index == 0) return mass_ * std::exp(-excess);
  if (tail_.index * excess <= -1) return 0;
  return mass_ * std::exp(-std::log1p(tail_.index * excess) / tail_.index);
}

double GeneralisedParetoLaw::UpperQuantile(double share) const {
  const double part = std::min(share / mass_, 1.0);
  const double excess = tail_.index == -1 ? 1 - part : Grow(tail_.index, -std::log(part));
  return tail_.threshold + tail_.scale * excess;
}

double GeneralisedParetoLaw::MeanOfTop(double share) const {
  return UpperQuantile(share) +
         tail_.scale * std::pow(share / mass_, -tail_.index) / (1 - tail_.index);
}

std::shared_ptr<const UtilityLaw> MakeLognormalLaw(double mu, double sigma) {
  return std::make_shared<LognormalLaw>(mu, sigma);
}

}  // namespace matcher::internal
