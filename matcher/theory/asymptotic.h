// The paper's thresholds, which hold as the market grows. docs/theory.md cites the paper.
//
//   L         a side's arrival rate
//   e         its abandon rate, 1 / mean patience
//   R = L / e its pool if nobody were matched
//   m(k)      the mean of the best of k utilities
//   a         the tail index if positive, else 0. m(k) grows as k^a, and a must be below 1.
//
// For equal sides:
// - No policy that matches on arrival earns more than L m(R).
// - Under greedy, a share 1 / sqrt(2 pi R) abandons, and the utility rate is about
//   L m(sqrt(2R / pi)).
// - The population threshold (Theorem 1) is z = R a / (1 + a), and earns L m(z) (1 - z / R). It is
//   R / ln R for a light tail, and 0 for a bounded one.
// - For exponential utilities of rate r, the utility threshold is this heuristic, if ln R > 1:
//     (ln R - ln ln R - ln ln(2 ln R / (ln R + 1))) / r
// - For utilities uniform on (A, B), it is this heuristic:
//     A + (B - A) (1/2 + 1 / sqrt(2 pi R))^sqrt(pi / (2R))
// - The batch window D (Theorem 4) is the positive root of exp(eD) = (1 + a) eD + 1, if a > 0.
//
// Any other utility threshold v comes from a balance of flows (Theorems 2 and 3). Let q be the
// chance that a pair is above v, and M the match rate. The pools b and s then satisfy
//     b = (Lb - M) / eb,  s = (Ls - M) / es,  M = Lb (1 - exp(-s q)) + Ls (1 - exp(-b q)).
// For a Pareto tail, q = (c / v)^(1/a), and an arrival that faces k agents earns
//     g(k) = c k^a G(1 - a, k q),
// where G is the lower incomplete gamma function. The threshold maximises Lb g(s) + Ls g(b). Other
// distributions use their own q and g. The two correlated models act as Pareto tails:
//     correlated:RHO   a = 1/3,        c = 2 sqrt((1 - RHO^2) / 3)
//     crowding:SHAPE   a = 1 / SHAPE,  c = ((Gamma(1 - a)^SHAPE + 1) / 2)^a
//
// Unequal sides have no population threshold. Their window maximises the smaller side's
//     (R (1 - exp(-eD)))^(1 + a) / D,
// and their upper bound gives each agent the best of all whom it meets. That looser bound is also
// used, with a warning, if a threshold earns more than L m(R).
//
// Matcher departs from the paper in four places:
// - The paper writes rates as n lambda, but only L can be observed. Its n / ln n and its heuristics
//   depend on how L is split. The forms in R do not, and agree with it at lambda = eta = 1.
// - For F(v) = 1 - (cv)^-beta, the paper scales the best of n as (cn)^(1/beta). Utility must scale
//   with its unit, so Matcher uses n^(1/beta) / c, in the batch bound too. At c = 2, beta = 2 and
//   n = 1000, the mean is 28.03, not 79.27.
// - The paper's correlated example omits the Pareto minimum, 2 / sqrt(3). Matcher keeps it, so at
//   R = 1000 and RHO = 0 the threshold is 10.97, not 9.50.
// - For greedy, the paper takes lambda / eta as a standard deviation, but it is a variance. At
//   L = 1000 and e = 4, the exact abandoned share is 0.0254. Matcher's formula gives 0.0252, and
//   the paper's 0.0126.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/theory/distribution/distribution.h"
#include "matcher/theory/prediction.h"

namespace matcher {

// A figure that the theory does not define for the market is unset, and a warning says why.
struct AsymptoticTheory {
  // Bounds the utility rate of any policy that matches only on arrival.
  std::optional<double> upper_bound;
  std::optional<Prediction> greedy;

  std::optional<double> population_threshold;
  std::optional<Prediction> population;

  std::optional<double> utility_threshold;
  std::optional<Prediction> utility;

  std::optional<double> batch_window;
  // Bounds the utility rate of batches with that window.
  std::optional<double> batch_upper_bound;

  std::vector<std::string> warnings;
};

// Fails only for a model that CheckMarketModel refuses.
absl::StatusOr<AsymptoticTheory> SolveAsymptotic(const MarketModel& model);

}  // namespace matcher
