#include "matcher/simulation/summary.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "matcher/simulation/notation.h"

namespace matcher {
namespace {

class GroupTally {
 public:
  void Add(double arrival_time, const Fate& fate) {
    ++group_.arrived;
    if (fate.departure_time == kNever) return;
    ++(fate.mate != kNoMate ? group_.matched : group_.abandoned);
    waits_.push_back(fate.departure_time - arrival_time);
  }

  GroupExperience Finish() {
    if (waits_.empty()) return group_;
    const auto count = static_cast<double>(waits_.size());
    const double mean = std::accumulate(waits_.begin(), waits_.end(), 0.0) / count;
    // Percentiles are taken in rising order, so each search starts at the previous one.
    auto last = waits_.begin();
    const auto percentile = [&](double share) {
      const auto nth = waits_.begin() + static_cast<ptrdiff_t>(std::ceil(share * count)) - 1;
      std::nth_element(std::exchange(last, nth), nth, waits_.end());
      return *nth;
    };
    group_.waits = {mean, percentile(0.5), percentile(0.9), percentile(0.95), percentile(0.99)};
    return group_;
  }

 private:
  GroupExperience group_;
  std::vector<double> waits_;
};

template <typename Use>
void ForEachVisit(const MarketLog& log, const Replayed& replayed, Use use) {
  for (size_t row = replayed.rows.begin; row < replayed.rows.end; ++row)
    use(log.rows[row].agent, log.rows[row].arrival_time, replayed.fate(row));
  for (const Return& visit : replayed.returns)
    use(log.rows[visit.row].agent, visit.time, visit.fate);
}

}  // namespace

double CostOf(const Costs& costs, Side side, double arrival_time, const Fate& fate, double end) {
  const bool left = fate.departure_time != kNever;
  return (left && fate.mate == kNoMate ? costs.abandon[side] : 0) +
         costs.wait[side] * std::max(0.0, (left ? fate.departure_time : end) - arrival_time);
}

ReplaySummary Summarize(const MarketLog& log, const MarketConfig& config,
                        std::span<const Replayed> replays) {
  ReplaySummary summary{.policy = Describe(config.policy)};
  BySide<GroupTally> sides;
  BySide<bool> has_classes;
  for (const Replayed& replayed : replays) {
    summary.total_utility += replayed.total_utility;
    summary.matches += replayed.matches;
    summary.approximate |= replayed.approximate;
    summary.net_utility += replayed.total_utility;
    ForEachVisit(log, replayed, [&](const Agent& agent, double arrival_time, const Fate& fate) {
      sides[agent.side].Add(arrival_time, fate);
      has_classes[agent.side] |= !agent.agent_class.empty();
      summary.net_utility -= CostOf(config.costs, agent.side, arrival_time, fate,
                                    log.rows[replayed.rows.end - 1].arrival_time);
    });
  }
  BySide<std::map<std::string, GroupTally>> classes;
  for (const Replayed& replayed : replays) {
    if (!has_classes.buyer && !has_classes.seller) break;
    ForEachVisit(log, replayed, [&](const Agent& agent, double arrival_time, const Fate& fate) {
      if (has_classes[agent.side]) classes[agent.side][agent.agent_class].Add(arrival_time, fate);
    });
  }
  for (Side side : kSides) {
    summary.sides[side] = {sides[side].Finish()};
    for (auto& [name, tally] : classes[side]) summary.sides[side].classes[name] = tally.Finish();
  }
  return summary;
}

}  // namespace matcher
