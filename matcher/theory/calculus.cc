#include "matcher/theory/calculus.h"

#include <boost/math/quadrature/gauss.hpp>
#include <boost/math/special_functions/erf.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <cmath>
#include <numbers>

namespace matcher::internal {
namespace {

namespace policies = boost::math::policies;

using Quiet = policies::policy<
    policies::domain_error<policies::ignore_error>, policies::pole_error<policies::ignore_error>,
    policies::overflow_error<policies::ignore_error>,
    policies::rounding_error<policies::ignore_error>,
    policies::evaluation_error<policies::ignore_error>, policies::promote_double<false>>;

}  // namespace

double NormalUpperQuantile(double share) {
  return std::numbers::sqrt2 * boost::math::erfc_inv(2 * share, Quiet());
}

double LowerIncompleteGamma(double a, double x) {
  return std::isinf(x) ? std::tgamma(a) : boost::math::tgamma_lower(a, x, Quiet());
}

double IntegrateOnLogScale(absl::FunctionRef<double(double)> function, double low, double high) {
  if (!(low > 0 && high > low)) return 0;
  constexpr double kMaxPanelWidth = 2;
  const double span = std::log(high) - std::log(low);
  const int panels = static_cast<int>(span / kMaxPanelWidth) + 1;
  const auto integrand = [&](double log_t) {
    const double t = std::exp(log_t);
    return function(t) * t;
  };
  double sum = 0;
  for (int panel = 0; panel < panels; ++panel) {
    const double start = std::log(low) + span * panel / panels;
    sum += boost::math::quadrature::gauss<double, 10, Quiet>::integrate(integrand, start,
                                                                        start + span / panels);
  }
  return sum;
}

}  // namespace matcher::internal
