// A market's last arrivals and departures, and the rates that they show.
#pragma once

#include <cstddef>
#include <deque>

#include "matcher/policy/adaptive/problem.h"
#include "matcher/policy/returns.h"

namespace matcher::internal {

// Time spans are computed from arrival times, which logs round, so a span could end exactly on an
// arrival. Stretching it by this factor makes it end between arrivals, where a rounding error
// cannot change a count.
inline constexpr double kOffBeat = 1.000618034;

struct PastArrival {
  SampledAgent sampled;
  double time = 0;
  double end = kNever;  // When it left or was matched.
  bool gave_up = false;
};

struct SideHistory {
  // Whether its agents mostly renew their ttl, which is then a heartbeat and no deadline.
  bool sends_heartbeats() const { return renewed > 1 && 3 * renewed > lapsed; }

  std::deque<PastArrival> past_arrivals;  // Oldest first.
  Returns returns;
  // Fade() decays the next four. `abandoned / exposure` estimates the abandon rate under censoring,
  // so it is right however many agents were matched before they could give up.
  double exposure = 0;
  double abandoned = 0;
  double renewed = 0;  // Visits that extended their deadline.
  double lapsed = 0;   // Visits that reached their first deadline.
};

struct History {
  static constexpr size_t kMaxPastArrivals = 2048;  // For each side.

  // Adds the time that agents have waited since the last call.
  void Accrue(double now, BySide<size_t> waiting);
  void Add(Side side, SampledAgent sampled, double now);
  // With an `end` of kNever, the agent waits again.
  void SetEnd(Side side, uint64_t token, double end, bool gave_up);
  // Reduces the weight of old departures, given the number of arrivals since the last call.
  void Fade(double arrivals);

  // Builds a solve's input from the rates and the recent agents. `most` limits the agents of one
  // side in a future. Requires two arrivals at different times.
  Problem Study(double now, BySide<size_t> waiting, size_t most);

  size_t size() const {
    return sides.buyer.past_arrivals.size() + sides.seller.past_arrivals.size();
  }
  double first_time() const;
  double last_time() const;

  BySide<SideHistory> sides;
  double accrued_until = kNever;
};

}  // namespace matcher::internal
