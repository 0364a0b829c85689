// What waiting is worth to an agent who takes the first offer that is worth more than waiting.
#pragma once

#include <span>

#include "matcher/agent.h"
#include "matcher/policy/adaptive/hazard.h"

namespace matcher::internal {

struct Stay {
  double offer_rate = 0;    // The rate at which each gain is offered.
  double abandon_rate = 0;  // Above 0.
  double time_left = kNever;
  double abandon_cost = 0;
  double wait_cost = 0;
  double discount_rate = 0;
};

// Solves, for the value V with r seconds left,
//   dV/dr = offer_rate x sum of (gain - V)+ - abandon_rate x (V + abandon_cost) - wait_cost
//           - discount_rate x V
// from V(0) = -abandon_cost. It reorders `gains`. The result is finite.
double ValueOfWaiting(std::span<double> gains, const Stay& stay);

// The same for an agent of this age, with the hazard's rates in place of `stay.abandon_rate`.
double ValueOfWaiting(std::span<double> gains, Stay stay, const Hazard& hazard, double age);

}  // namespace matcher::internal
