// Records how long a market's recent agents waited, and estimates a waiting agent's remaining wait.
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
  double end_time = kNever;  // kNever while the agent is waiting.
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

// The last kKept arrivals of each side. It is not saved in snapshots, so after a restart it holds
// only the arrivals since the last snapshot.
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

// Returns the median remaining wait for a match. It is a Kaplan-Meier estimate over the 40 peers
// most like the agent that waited at least as long; peers that left or still wait are censored. It
// is unset if too few were matched, as for an agent that will probably give up.
std::optional<double> EstimateWait(const WaitQuestion& question);

}  // namespace matcher::server
