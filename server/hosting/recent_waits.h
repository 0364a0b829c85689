// Records how long a market's recent agents waited, and estimates a waiting agent's remaining wait.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/event.h"

namespace matcher::server {

// When its wait begins, which for a scheduled agent is yet to come.
inline double StartOfWait(const Visit& visit) {
  return visit.active_time.value_or(visit.arrival_time);
}

struct RecentWait {
  uint64_t token = 0;
  double start_time = 0;
  double end_time = kNever;  // kNever while the agent is waiting.
  uint32_t kind = 0;         // A hash of its class, and roughly of what it asks of a mate.
  uint32_t line = 0;         // A hash of exactly what it asks; never 0.
  uint32_t mate_line = 0;    // Its mate's, if it is matched.
  float value = 0;
  float latitude = 0;
  float longitude = 0;
  bool matched = false;
};

// A copy of what an estimate needs, so that it can be made without the market.
struct WaitQuestion {
  RecentWait agent;
  double now = 0;
  // Its place in line, if it only waits for a mate to come; otherwise 0.
  uint64_t place = 0;
  std::vector<RecentWait> peers;   // Those of its kind who waited at least as long.
  std::vector<RecentWait> line;    // Those of its side who asked the same of a mate.
  std::vector<double> mate_times;  // When each of their mates came.
};

// The last kKept arrivals of each side. It is not saved in snapshots, so after a restart it holds
// only the arrivals since the last snapshot.
class RecentWaits {
 public:
  static constexpr size_t kKept = 2048;

  void Add(const Event& event);
  WaitQuestion Ask(const Visit& visit, uint64_t place, double now) const;

 private:
  RecentWait* Find(const Visit& visit);

  BySide<std::vector<RecentWait>> rings_;
  BySide<size_t> oldest_;
  // The last arrival or activation.
  uint64_t entry_token_ = 0;
  uint64_t entry_sequence_ = 0;
};

// Returns the median remaining wait for a match; unset if there is too little to go on.
//
// Where most are served in turn, it comes from the agent's place, the rate at which mates come, and
// the rate at which those ahead give up. Elsewhere a place says little, and it is a Kaplan-Meier
// estimate over the 40 peers most like the agent that waited at least as long.
std::optional<double> EstimateWait(const WaitQuestion& question);

}  // namespace matcher::server
