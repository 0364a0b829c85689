#pragma once

#include "matcher/agent.h"

namespace matcher {

struct SidePrediction {
  double pool = 0;  // The mean number waiting.
  double abandoned_fraction = 0;
  // Over all agents, matched or not; a match on arrival is a wait of 0.
  double mean_wait = 0;
  double wait_p95 = 0;
};

// What a policy does in the long run.
struct Prediction {
  double utility_rate = 0;
  double match_rate = 0;
  BySide<SidePrediction> sides;
};

}  // namespace matcher
