#include "matcher/statistics/numerics.h"

#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <boost/math/tools/minima.hpp>
#include <boost/math/tools/toms748_solve.hpp>
#include <cstdint>
#include <numeric>

namespace matcher {
namespace {

namespace policies = boost::math::policies;

using NeverThrow = policies::policy<
    policies::domain_error<policies::ignore_error>, policies::pole_error<policies::ignore_error>,
    policies::overflow_error<policies::ignore_error>,
    policies::evaluation_error<policies::ignore_error>,
    policies::rounding_error<policies::ignore_error>, policies::promote_double<false>>;

constexpr std::uintmax_t kMaxSteps = 200;

}  // namespace

double Student95(double degrees) {
  return quantile(boost::math::students_t_distribution<double, NeverThrow>(degrees), 0.975);
}

double GammaQuantile(double shape, double probability) {
  return boost::math::gamma_p_inv(shape, probability, NeverThrow());
}

double FindRoot(absl::FunctionRef<double(double)> function, double low, double high) {
  constexpr unsigned kBits = 36;
  std::uintmax_t steps = kMaxSteps;
  const auto [below, above] = boost::math::tools::toms748_solve(
      function, low, high, boost::math::tools::eps_tolerance<double>(kBits), steps, NeverThrow());
  return std::midpoint(below, above);
}

double FindMaximum(absl::FunctionRef<double(double)> function, double low, double high) {
  constexpr int kBits = 24;
  std::uintmax_t steps = kMaxSteps;
  const auto negated = [&](double x) { return -function(x); };
  return boost::math::tools::brent_find_minima(negated, low, high, kBits, steps).first;
}

}  // namespace matcher
