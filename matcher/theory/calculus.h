// The special functions and the quadrature that the theory needs. None of them throws.
#pragma once

#include "absl/functional/function_ref.h"

namespace matcher::internal {

// The z with P(standard normal > z) = share.
double NormalUpperQuantile(double share);

// The integral of t^(a - 1) exp(-t) from 0 to x.
double LowerIncompleteGamma(double a, double x);

// The integral from `low`, above 0, to `high` of a function that is smooth in ln t. It is 0 unless
// `high` is above `low`.
double IntegrateOnLogScale(absl::FunctionRef<double(double)> function, double low, double high);

}  // namespace matcher::internal
