#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "matcher/agent.h"
#include "matcher/base/stable_hash.h"

namespace matcher::internal {

// Follows a sample of one side's matched ids, to see how soon they come back.
//
// A courier who is back after T seconds is not used up by a match, which costs it only that time.
// Its best threshold is that of an agent who gives up at the rate 1 / T.
struct Returns {
  static constexpr size_t kSlots = 256;
  struct Slot {
    uint64_t id_hash = 0;  // 0 if it is free.
    double match_time = 0;
  };

  void OnMatch(std::string_view id, double now) {
    // A new id rarely evicts another, or a busy market would forget every id before it came back.
    constexpr uint64_t kTakeoverOdds = 64;
    slots.resize(kSlots);
    const uint64_t hash = HashOf(id);
    Slot& slot = slots[hash % kSlots];
    if (slot.id_hash != 0 && ++collisions % kTakeoverOdds != 0) return;
    slot = {hash, now};
    ++followed;
  }

  // One who was away for more than `longest` does not count as having come back.
  void OnArrival(std::string_view id, double now, double longest = kNever) {
    const uint64_t hash = HashOf(id);
    if (slots.empty() || slots[hash % kSlots].id_hash != hash) return;
    const double away = now - std::exchange(slots[hash % kSlots], {}).match_time;
    if (away > longest) return;
    time_away += std::min(away, 1e100);
    ++returned;
  }

  void Fade() {
    constexpr double kMemory = 500;
    const double kept = kMemory / std::max(followed, kMemory);
    followed *= kept;
    returned *= kept;
    time_away *= kept;
  }

  // The share of ids that come back, divided by their mean time away, or by `shortest` if that is
  // longer.
  double Rate(double shortest) const {
    if (!(returned > 1)) return 0;
    return returned / std::max(followed, returned) / std::max(time_away / returned, shortest);
  }

  static uint64_t HashOf(std::string_view id) {
    return std::max<uint64_t>(StableHash({id.data(), id.size()}), 1);
  }

  std::vector<Slot> slots;  // None, or kSlots.
  uint64_t collisions = 0;
  double followed = 0;
  double returned = 0;
  double time_away = 0;
};

}  // namespace matcher::internal
