// How long a market's recent agents waited, and from that how long one who waits has to go.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/event.h"

namespace matcher::server {

struct RecentWait {
  uint64_t token = 0;
  double arrival_time = 0;
  double end_time = kNever;  // While it waits.
  uint32_t kind = 0;         // A hash of its class and of what it asks of a mate.
  float value = 0;
  float latitude = 0;
  float longitude = 0;
  bool matched = false;
};

// A copy of what an estimate needs, so that it can be made without the market.
struct WaitQuestion {
  RecentWait agent;
  double now = 0;
  std::vector<RecentWait> peers;
};

// The last arrivals of each side. It is rebuilt from the events after a snapshot, and no further.
class RecentWaits {
 public:
  static constexpr size_t kKept = 2048;

  void Add(const Event& event);
  WaitQuestion Ask(const Visit& visit, double now) const;

 private:
  RecentWait* Find(const Visit& visit);

  BySide<std::vector<RecentWait>> rings_;
  BySide<size_t> oldest_;
};

// The median further wait for a match, by Kaplan-Meier over the peers most like the agent that
// waited at least as long. Those who left or still wait are censored. Unset if too few were
// matched.
std::optional<double> EstimateWait(const WaitQuestion& question);

}  // namespace matcher::server
