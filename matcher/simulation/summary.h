// What a replay earned, and what it was like for the agents.
#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "matcher/log/market_log.h"
#include "matcher/simulation/replay.h"

namespace matcher {

// In seconds. All 0 if there is nobody to count.
struct Waits {
  double mean = 0;
  double p50 = 0;
  double p90 = 0;
  double p95 = 0;
  double p99 = 0;
};

struct GroupExperience {
  size_t arrived = 0;
  size_t matched = 0;
  size_t abandoned = 0;  // Gave up or expired. The rest still wait at the end.
  Waits waits;           // From when an agent takes part, until a match or giving up.
  // From when a matched agent was ready, until its match starts. Only for a replay that is `timed`.
  Waits lateness;

  double abandoned_fraction() const {
    return arrived == 0 ? 0 : static_cast<double>(abandoned) / static_cast<double>(arrived);
  }
  double unmatched_fraction() const {
    return arrived == 0 ? 0 : static_cast<double>(arrived - matched) / static_cast<double>(arrived);
  }
};

struct SideExperience : GroupExperience {
  // Empty if nobody on the side has a class.
  std::map<std::string, GroupExperience> classes;
};

struct ReplaySummary {
  std::string policy;  // As people type it.
  double total_utility = 0;
  double net_utility = 0;  // Less the costs.
  size_t matches = 0;
  bool approximate = false;
  bool timed = false;  // There were ready times or a travel time.
  BySide<SideExperience> sides;
  std::optional<TrialResult> trial;  // Of the first replay.
};

// A row's stay in the market, or a later stay of a seller who has come back.
struct ReplayedVisit {
  // kNever if it still waits at the end.
  double wait() const { return std::max(0.0, fate.departure_time - active_time); }

  size_t row = 0;
  double arrival_time = 0;
  double active_time = 0;            // When it began to take part.
  std::optional<double> ready_time;  // Never before the arrival. Unset unless the replay is timed.
  Fate fate;
};

// Passes on every row's first visit in the order of the rows, and then the returns by time.
void ForEachVisit(const MarketLog& log, const MarketConfig& config, const Replayed& replayed,
                  const std::function<void(const ReplayedVisit&)>& use);

class GroupTally {
 public:
  void Add(const ReplayedVisit& visit);
  GroupExperience Finish();

 private:
  GroupExperience group_;
  std::vector<double> waits_;
  std::vector<double> lateness_;
};

// The costs that one visit incurred. An agent that still waits is charged until `end`.
double CostOf(const Costs& costs, Side side, double active_time, const Fate& fate, double end);

// Summarises replays of one config over separate rows of `log`. A seller counts again each time it
// comes back.
ReplaySummary Summarize(const MarketLog& log, const MarketConfig& config,
                        std::span<const Replayed> replays);

}  // namespace matcher
