// When an agent's stay begins and ends.
#pragma once

#include <algorithm>
#include <optional>

#include "matcher/agent.h"
#include "matcher/config.h"

namespace matcher::internal {

// The deadline of an agent that takes part, or is given a new ttl, at `now`. A time to live that
// overflows the clock never ends.
inline double DeadlineOf(const Agent& agent, const MarketConfig& config, double now) {
  return now + agent.ttl.value_or(config.default_ttl.value_or(kNever));
}

// When an agent that is sent at `now` takes part.
inline double ActiveTime(std::optional<double> ready_time, double now, const MarketConfig& config) {
  return ready_time ? std::max(now, *ready_time - config.lookahead) : now;
}

// Starts the visit's stay afresh, at its active time.
inline void ScheduleStay(Visit& visit, const MarketConfig& config, double now) {
  visit.active_time = ActiveTime(visit.agent.ready_time, now, config);
  visit.deadline = DeadlineOf(visit.agent, config, *visit.active_time);
}

}  // namespace matcher::internal
