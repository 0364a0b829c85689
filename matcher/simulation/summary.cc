#include "matcher/simulation/summary.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "matcher/engine/deadline.h"
#include "matcher/simulation/notation.h"

namespace matcher {
namespace {

Waits WaitsOf(std::vector<double>& waits) {
  if (waits.empty()) return {};
  const auto count = static_cast<double>(waits.size());
  const double mean = std::accumulate(waits.begin(), waits.end(), 0.0) / count;
  // Percentiles are taken in rising order, so each search starts at the previous one.
  auto last = waits.begin();
  const auto percentile = [&](double share) {
    const auto nth = waits.begin() + static_cast<ptrdiff_t>(std::ceil(share * count)) - 1;
    std::nth_element(std::exchange(last, nth), nth, waits.end());
    return *nth;
  };
  return {mean, percentile(0.5), percentile(0.9), percentile(0.95), percentile(0.99)};
}

struct Start {
  double active_time = 0;
  std::optional<double> ready_time;  // Never before the arrival. Unset unless the replay is timed.
};

class GroupTally {
 public:
  void Add(const Start& start, const Fate& fate) {
    ++group_.arrived;
    if (fate.departure_time == kNever) return;
    ++(fate.mate != kNoMate ? group_.matched : group_.abandoned);
    waits_.push_back(std::max(0.0, fate.departure_time - start.active_time));
    if (start.ready_time && fate.mate != kNoMate)
      lateness_.push_back(std::max(0.0, fate.start_time - *start.ready_time));
  }

  GroupExperience Finish() {
    group_.waits = WaitsOf(waits_);
    group_.lateness = WaitsOf(lateness_);
    return group_;
  }

 private:
  GroupExperience group_;
  std::vector<double> waits_;
  std::vector<double> lateness_;
};

template <typename Use>
void ForEachVisit(const MarketLog& log, const MarketConfig& config, bool timed,
                  const Replayed& replayed, Use use) {
  const auto start = [&](double time, std::optional<double> ready_time) {
    if (!timed) return Start{time};
    return Start{internal::ActiveTime(ready_time, time, config),
                 std::max(time, ready_time.value_or(time))};
  };
  for (size_t index = replayed.rows.begin; index < replayed.rows.end; ++index) {
    const LogRow& row = log.rows[index];
    use(row.agent, start(row.arrival_time, row.agent.ready_time), replayed.fate(index));
  }
  for (const Return& visit : replayed.returns)
    use(log.rows[visit.row].agent, start(visit.time, visit.ready_time), visit.fate);
}

}  // namespace

double CostOf(const Costs& costs, Side side, double active_time, const Fate& fate, double end) {
  const bool left = fate.departure_time != kNever;
  return (left && fate.mate == kNoMate ? costs.abandon[side] : 0) +
         costs.wait[side] * std::max(0.0, (left ? fate.departure_time : end) - active_time);
}

ReplaySummary Summarize(const MarketLog& log, const MarketConfig& config,
                        std::span<const Replayed> replays) {
  ReplaySummary summary{.policy = Describe(config.policy),
                        .timed = std::ranges::any_of(replays, &Replayed::timed)};
  BySide<GroupTally> sides;
  BySide<bool> has_classes;
  for (const Replayed& replayed : replays) {
    summary.total_utility += replayed.total_utility;
    summary.matches += replayed.matches;
    summary.approximate |= replayed.approximate;
    summary.net_utility += replayed.total_utility;
    ForEachVisit(log, config, summary.timed, replayed,
                 [&](const Agent& agent, const Start& start, const Fate& fate) {
                   sides[agent.side].Add(start, fate);
                   has_classes[agent.side] |= !agent.agent_class.empty();
                   summary.net_utility -= CostOf(config.costs, agent.side, start.active_time, fate,
                                                 log.rows[replayed.rows.end - 1].arrival_time);
                 });
  }
  BySide<std::map<std::string, GroupTally>> classes;
  for (const Replayed& replayed : replays) {
    if (!has_classes.buyer && !has_classes.seller) break;
    ForEachVisit(log, config, summary.timed, replayed,
                 [&](const Agent& agent, const Start& start, const Fate& fate) {
                   if (has_classes[agent.side])
                     classes[agent.side][agent.agent_class].Add(start, fate);
                 });
  }
  for (Side side : kSides) {
    summary.sides[side] = {sides[side].Finish()};
    for (auto& [name, tally] : classes[side]) summary.sides[side].classes[name] = tally.Finish();
  }
  return summary;
}

}  // namespace matcher
