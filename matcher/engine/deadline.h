#pragma once

#include "matcher/agent.h"
#include "matcher/config.h"

namespace matcher::internal {

// The deadline of an agent that arrives, or is given a new ttl, at `now`. A time to live that
// overflows the clock never ends.
inline double DeadlineOf(const Agent& agent, const MarketConfig& config, double now) {
  return now + agent.ttl.value_or(config.default_ttl.value_or(kNever));
}

}  // namespace matcher::internal
