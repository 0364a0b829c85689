// Priced matching: the price model and its rule.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/policy/rule.h"

namespace matcher::internal {

// The inputs that come before the features: the value, the location's unit vector (zeros without
// one), and the Euclidean norm of the features.
inline constexpr size_t kLeadingPriceInputs = 5;

// A standardised input is held within this many scales of its centre, so that an agent unlike any
// in the training log gets the price of the nearest one that is, give or take.
inline constexpr double kMaxStandardInput = 8;

// The first `count` inputs of `agent`; those that it lacks are 0.
std::vector<double> PriceInputs(const Agent& agent, size_t count);

// Finite, and never negative.
double PriceOf(const PriceFunction& function, const Agent& agent);

absl::StatusOr<std::unique_ptr<Rule>> MakePricedRule(const Priced& policy);

}  // namespace matcher::internal
