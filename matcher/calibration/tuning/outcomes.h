// Compares what became of a log's agents with what becomes of the same agents in a replay.
//
// The statistic is a paired Kolmogorov-Smirnov distance. For each side, each outcome and each wait
// t, it counts the agents who had that outcome within t. At t = 0 this shows who waited for whom,
// and at t = infinity the share served. The counts are compared for the whole side, for each
// period, and for each third by value. A replay keeps every wait that the log shows, so under the
// true policy nearly every agent fares as logged. The noise in a count is therefore McNemar's: the
// root of the number of agents on whom the two disagree.
//
// Trips show no waits, so only the share served is compared. That is done loosely, because their
// patience is assumed, and their sellers appear only where a trip ends.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "matcher/calibration/tuning/misfit.h"
#include "matcher/calibration/tuning/part.h"

namespace matcher {

// Whether the log says how the agent's wait ended.
inline bool HasEnded(const LogRow& row) { return row.outcome && *row.outcome < Outcome::kWaiting; }

struct OutcomeFigures {
  size_t agents = 0;  // If 0, the log does not show this side's outcomes.
  double matched = 0;
  bool has_waits = false;
  double mean_wait = 0;
  double p95_wait = 0;
};

class Outcomes {
 public:
  // It refers to the part.
  explicit Outcomes(const Part& part);

  // True if neither side shows what became of most of its agents.
  bool empty() const { return sides_.buyer.agents.empty() && sides_.seller.agents.empty(); }
  // The longest time that the side's stamps may be off without it counting.
  double slack(Side side) const { return sides_[side].slack; }

  BySide<OutcomeFigures> Logged() const;
  // `replays` has one replay for each of the part's stretches, here and below.
  BySide<OutcomeFigures> FiguresOf(std::span<const Replayed> replays) const;
  // The largest difference between the log and the replays.
  Misfit Compare(std::span<const Replayed> replays) const;

 private:
  struct Ending {
    bool matched = false;
    double wait = 0;
  };

  struct Place {
    size_t stretch = 0;
    size_t row = 0;
  };

  struct Group {
    std::string name;
    const char* question = nullptr;  // Unset for the whole side.
    double tolerance = 0;
    std::vector<size_t> members;  // Places among the side's agents.
  };

  struct SideOutcomes {
    std::vector<Place> agents;
    std::vector<Ending> logged;
    std::vector<Group> groups;
    std::vector<double> waits = {kNever};  // The values of t.
    bool has_waits = false;
    double slack = 0;
  };

  void Gather(Side side);
  void MakeGroups(Side side);
  std::vector<Ending> Endings(Side side, std::span<const Replayed> replays) const;
  OutcomeFigures Measure(Side side, const std::vector<Ending>& endings) const;
  void Blur(Side side, std::vector<Ending>& endings) const;
  Misfit CompareGroup(Side side, const Group& group, const std::vector<Ending>& logged,
                      const std::vector<Ending>& replayed) const;

  const Part& part_;
  BySide<SideOutcomes> sides_;
};

}  // namespace matcher
