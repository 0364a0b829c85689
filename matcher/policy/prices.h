// Priced matching: the price model and its rule.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/policy/rule.h"

namespace matcher::internal {

// The inputs that come before the attributes and the features: the value, the location's unit
// vector (zeros without one), and the Euclidean norm of the features.
inline constexpr size_t kLeadingPriceInputs = 5;

// A standardised input is held within this many scales of its centre, so that an agent unlike any
// in the training log gets the price of the nearest one that is, give or take.
inline constexpr double kMaxStandardInput = 8;

// The first `count` inputs of `agent`; those that it lacks are 0.
std::vector<double> PriceInputs(const Agent& agent, size_t count,
                                std::span<const std::string> attributes = {});

// A valid price function, laid out so that several units are worked out at once.
class Pricer {
 public:
  explicit Pricer(PriceFunction function);

  // Finite, and never negative.
  double PriceOf(const Agent& agent) const;

 private:
  using Lanes = std::array<double, 8>;

  PriceFunction function_;  // Without its units.
  // For each group of units: their biases, their weights for each input, and their outputs.
  std::vector<Lanes> rows_;
};

absl::StatusOr<std::unique_ptr<Rule>> MakePricedRule(const Priced& policy);

}  // namespace matcher::internal
