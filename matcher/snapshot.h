// A market's counts, and its whole state as plain data.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "matcher/agent.h"
#include "matcher/config.h"
#include "matcher/event.h"
#include "matcher/packed_visit.h"

namespace matcher {

// arrived = waiting + matched + withdrawn + expired, always.
struct SideStats {
  uint64_t arrived = 0;
  uint64_t waiting = 0;
  uint64_t matched = 0;
  uint64_t withdrawn = 0;
  uint64_t expired = 0;
  uint64_t offered = 0;  // How many of `matched` are in open offers.

  bool operator==(const SideStats&) const = default;
};

struct MarketStats {
  BySide<SideStats> sides;
  double total_utility = 0;  // Of the matches that were not declined.
  uint64_t timed_out_offers = 0;

  bool operator==(const MarketStats&) const = default;
};

// A market's state after the event numbered `sequence`. It replaces all events up to that one.
struct Snapshot {
  struct DeclinableMatch {
    uint64_t match_id = 0;
    BySide<PackedVisit> visits;
    double utility = 0;
    MatchCause cause = MatchCause::kArrival;
    double time = 0;
    BySide<bool> id_came_back;
    BySide<bool> withdrew;
    std::optional<Offer> offer;
    std::optional<double> start_time;  // Unset is `time`.
  };
  struct PairScore {
    BySide<uint64_t> tokens;
    double utility = 0;
    double deadline = kNever;
  };

  // Opaque, and empty unless the policy is adaptive.
  struct Learned {
    std::string bytes;
    std::vector<PackedVisit> visits;
  };

  MarketConfig config;
  uint64_t sequence = 0;
  double time = -kNever;
  double last_event_time = -kNever;
  bool last_event_was_batch = false;
  std::optional<double> first_arrival_time;
  // Fixed by the first arrival: whether the utility reads locations, and how many features it
  // reads.
  bool uses_locations = false;
  size_t dimensions = 0;
  std::vector<std::string> classes;
  MarketStats stats;
  std::vector<PackedVisit> waiting;  // Shared with the market, so a snapshot is quick to take.
  std::vector<DeclinableMatch> matches;
  std::vector<PairScore> scores;
  Learned learned;
  // The same for the policy of a trial, and what the trial has measured, which is opaque too.
  Learned trial_learned;
  std::string trial_ledger;
};

}  // namespace matcher
