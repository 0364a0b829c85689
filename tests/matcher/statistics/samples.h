// Seeded samples with known tails, and checks that the statistics tests share.
#pragma once

#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "gtest/gtest.h"
#include "matcher/base/random.h"

namespace matcher {

using Law = double (*)(Random&);

inline double Uniform(Random& random) { return random.Uniform(); }
inline double Exponential(Random& random) { return random.Exponential(); }
inline double Normal(Random& random) { return random.Normal(); }
// With tail index 0.5.
inline double Pareto(Random& random) { return 1 / std::sqrt(random.Uniform()); }

inline std::vector<double> Draw(Law law, size_t count, uint64_t seed = 1) {
  Random random(seed);
  std::vector<double> values(count);
  for (double& value : values) value = law(random);
  return values;
}

template <typename Fit>
testing::AssertionResult Refuses(const absl::StatusOr<Fit>& fit, const std::string& cause) {
  if (absl::IsInvalidArgument(fit.status()) &&
      fit.status().ToString().find(cause) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << fit.status();
}

}  // namespace matcher
