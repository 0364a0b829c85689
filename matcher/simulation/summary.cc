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

}  // namespace

void ForEachVisit(const MarketLog& log, const MarketConfig& config, const Replayed& replayed,
                  const std::function<void(const ReplayedVisit&)>& use) {
  const auto visit = [&](size_t row, double time, std::optional<double> ready, const Fate& fate) {
    if (!replayed.timed) return use({row, time, time, std::nullopt, fate});
    use({row, time, internal::ActiveTime(ready, time, config), std::max(time, ready.value_or(time)),
         fate});
  };
  for (size_t row = replayed.rows.begin; row < replayed.rows.end; ++row)
    visit(row, log.rows[row].arrival_time, log.rows[row].agent.ready_time, replayed.fate(row));
  for (const Return& back : replayed.returns)
    visit(back.row, back.time, back.ready_time, back.fate);
}

void GroupTally::Add(const ReplayedVisit& visit) {
  const Fate& fate = visit.fate;
  ++group_.arrived;
  if (fate.departure_time == kNever) return;
  ++(fate.mate != kNoMate ? group_.matched : group_.abandoned);
  waits_.push_back(visit.wait());
  if (visit.ready_time && fate.mate != kNoMate)
    lateness_.push_back(std::max(0.0, fate.start_time - *visit.ready_time));
}

GroupExperience GroupTally::Finish() {
  group_.waits = WaitsOf(waits_);
  group_.lateness = WaitsOf(lateness_);
  return group_;
}

double CostOf(const Costs& costs, Side side, double active_time, const Fate& fate, double end) {
  const bool left = fate.departure_time != kNever;
  return (left && fate.mate == kNoMate ? costs.abandon[side] : 0) +
         costs.wait[side] * std::max(0.0, (left ? fate.departure_time : end) - active_time);
}

ReplaySummary Summarize(const MarketLog& log, const MarketConfig& config,
                        std::span<const Replayed> replays) {
  ReplaySummary summary{.policy = DescribePolicies(config),
                        .timed = std::ranges::any_of(replays, &Replayed::timed)};
  if (!replays.empty()) summary.trial = replays.front().trial;
  BySide<GroupTally> sides;
  BySide<bool> has_classes;
  for (const Replayed& replayed : replays) {
    summary.total_utility += replayed.total_utility;
    summary.matches += replayed.matches;
    summary.approximate |= replayed.approximate;
    summary.net_utility += replayed.total_utility;
    ForEachVisit(log, config, replayed, [&](const ReplayedVisit& visit) {
      const Agent& agent = log.rows[visit.row].agent;
      sides[agent.side].Add(visit);
      has_classes[agent.side] |= !agent.agent_class.empty();
      summary.net_utility -= CostOf(config.costs, agent.side, visit.active_time, visit.fate,
                                    log.rows[replayed.rows.end - 1].arrival_time);
    });
  }
  BySide<std::map<std::string, GroupTally>> classes;
  for (const Replayed& replayed : replays) {
    if (!has_classes.buyer && !has_classes.seller) break;
    ForEachVisit(log, config, replayed, [&](const ReplayedVisit& visit) {
      const Agent& agent = log.rows[visit.row].agent;
      if (has_classes[agent.side]) classes[agent.side][agent.agent_class].Add(visit);
    });
  }
  for (Side side : kSides) {
    summary.sides[side] = {sides[side].Finish()};
    for (auto& [name, tally] : classes[side]) summary.sides[side].classes[name] = tally.Finish();
  }
  return summary;
}

}  // namespace matcher
