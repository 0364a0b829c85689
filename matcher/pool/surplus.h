#pragma once

#include "matcher/agent.h"

namespace matcher::internal {

// The surplus utility, where `gain` is the buyer's value less the seller's. Every index gives these
// same bits.
inline double Surplus(double gain, double cost, double distance, double max_distance) {
  return distance <= max_distance ? gain - cost * distance : -kNever;
}

}  // namespace matcher::internal
