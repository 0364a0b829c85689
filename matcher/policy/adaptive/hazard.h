// How an agent's risk of giving up depends on how long it has waited.
#pragma once

#include <span>
#include <vector>

#include "matcher/base/random.h"

namespace matcher::internal {

// A rate of abandonment that holds from one age until the next step's.
struct HazardStep {
  double age = 0;
  double rate = 0;  // Above 0.
};

// The first step is at age 0, and the last one holds for ever.
using Hazard = std::vector<HazardStep>;

struct ObservedStay {
  double length = 0;
  bool gave_up = false;  // If not, it was matched, reached a known deadline or still waits.
};

// A piecewise exponential fit. It is the constant `mean_rate` unless the stays clearly reject that,
// as they do when a platform drops everyone after ten minutes.
Hazard FitHazard(std::span<const ObservedStay> stays, double mean_rate);

// How much longer an agent of this age would wait.
double DrawPatience(const Hazard& hazard, double age, Random& random);

}  // namespace matcher::internal
