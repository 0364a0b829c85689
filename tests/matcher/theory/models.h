// Shorthands for the theory's tests.
#pragma once

#include <cmath>
#include <string_view>
#include <vector>

#include "gmock/gmock.h"
#include "matcher/base/random.h"
#include "matcher/theory/distribution/distribution.h"

namespace matcher {

inline Distribution Law(std::string_view text) { return ParseDistribution(text).value(); }

inline MarketModel Model(std::string_view law, BySide<double> arrival_rate,
                         BySide<double> abandon_rate = {1, 1}) {
  return {arrival_rate, abandon_rate, Law(law)};
}

inline testing::Matcher<double> Within(double relative_error, double expected) {
  return testing::DoubleNear(expected, relative_error * std::abs(expected));
}

// Whole multiples of `unit` from -3 up, with an exponential tail: ties, zeros and negatives.
inline std::vector<double> TiedSample(size_t size, double unit = 1) {
  Random random(7);
  std::vector<double> sample(size);
  for (double& value : sample) value = unit * (std::floor(4 * random.Exponential()) - 3);
  return sample;
}

// One law of each kind that has a unit, with utilities multiplied by `unit`.
inline std::vector<Distribution> ScaledLaws(double unit) {
  const ParetoTail tail{.threshold = 6 * unit, .index = 0.3, .scale = 4 * unit};
  return {Distribution::Exponential(1 / unit).value(),
          Distribution::Pareto(unit, 2.5).value(),
          Distribution::Uniform(-unit, 3 * unit).value(),
          Distribution::Lognormal(std::log(unit), 0.8).value(),
          Distribution::Empirical(TiedSample(2000, unit)).value(),
          Distribution::EmpiricalWithTail(TiedSample(2000, unit), tail).value()};
}

inline std::vector<Distribution> AllLaws() {
  std::vector<Distribution> laws = ScaledLaws(1);
  laws.push_back(Law("correlated:0.6"));
  laws.push_back(Law("crowding:3"));
  return laws;
}

}  // namespace matcher
