// How long agents are willing to wait, from stays that a match may have cut short.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/base/random.h"
#include "matcher/statistics/interval.h"

namespace matcher {

struct Stay {
  double duration = 0;
  // It did not abandon: its patience is only known to be longer than this.
  bool censored = false;
};

// P(patience > t) = exp(-(t / scale)^shape). Shape 1 is exponential.
struct Weibull {
  double shape = 1;
  double scale = 1;
  Interval shape_interval;
};

struct SurvivalPoint {
  double time = 0;
  double survival = 1;  // P(patience > time).
};

struct PatienceFit {
  size_t abandoned = 0;
  // Of the exponential fit; 0 if nobody abandoned.
  double abandon_rate = 0;
  Interval abandon_rate_interval;
  // Fitted to the stays longer than 0. Unset if fewer than two distinct ones were abandoned.
  std::optional<Weibull> weibull;
  // The Kaplan-Meier curve: one point for each time at which somebody abandoned.
  std::vector<SurvivalPoint> curve;
  // Unset if the curve never falls to a half.
  std::optional<double> median;
  // The largest gap between the curve and the exponential fit.
  double exponential_gap = 0;
  // False if that gap is both beyond chance and large enough to matter.
  bool exponential = true;
};

// Refuses an empty sample, a stay that is negative or not finite, and stays that are all 0.
absl::StatusOr<PatienceFit> FitPatience(std::span<const Stay> stays);

// How much longer an agent that has waited `waited` would stay: from the Kaplan-Meier curve, and
// past its end from the exponential fit. Infinite if nobody abandoned.
double DrawRemainingPatience(const PatienceFit& fit, double waited, Random& random);

// How many times as readily as the whole sample agents give up, as a step function of some key.
struct RelativeHazard {
  double At(double key) const;

  std::vector<double> cuts;  // Each is the least key of a step, from the second step on.
  std::vector<double> factors = {1};
};

// Finds where the abandon rate changes with `keys`, which has one number for each stay, such as its
// arrival time. A step needs clear evidence, so most samples get one step.
RelativeHazard FitRelativeHazard(std::span<const Stay> stays, std::span<const double> keys);

}  // namespace matcher
