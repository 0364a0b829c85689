// The generalised Pareto likelihood of the excesses over one threshold.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "matcher/statistics/interval.h"

namespace matcher {

// For a fixed ratio index / scale the best scale has a closed form (Grimshaw, 1993), so every
// search here runs along one axis: the bend, log(1 + largest excess * index / scale). It does not
// depend on the unit of the excesses.
class ParetoLikelihood {
 public:
  struct Point {
    double bend = 0;
    double index = 0;
    double scale = 0;
    double log_likelihood = 0;  // Per excess, up to a constant.
  };

  struct Region {
    Interval index;
    Interval scale;
  };

  // The excesses must be finite and above 0, and there must be some.
  explicit ParetoLikelihood(std::span<const double> excesses);

  // The maximum-likelihood fit with an index of at least -1. Unset if the excesses span more orders
  // of magnitude than a double does.
  std::optional<Point> Maximize() const;

  // Profile likelihood intervals: how far the parameters reach before the total log likelihood is
  // `drop` below that of `best`. Unlike a standard error, this holds up near an index of -1.
  Region Reach(const Point& best, double drop) const;

 private:
  // The best fit with this bend, in units of the largest excess. Its index may be below -1.
  Point Unconstrained(double bend) const;
  Point Constrained(double bend) const;

  double largest_;
  std::vector<double> shares_;  // Each excess divided by the largest.
  double lowest_bend_;
};

}  // namespace matcher
