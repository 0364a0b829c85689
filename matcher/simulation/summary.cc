#include "matcher/simulation/summary.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "matcher/simulation/notation.h"

namespace matcher {
namespace {

class Tally {
 public:
  void Add(const LogRow& row, const Fate& fate) {
    ++group_.arrived;
    if (fate.departure_time == kNever) return;
    ++(fate.mate != kNoMate ? group_.matched : group_.abandoned);
    waits_.push_back(fate.departure_time - row.arrival_time);
  }

  GroupExperience Finish() {
    if (waits_.empty()) return group_;
    const auto count = static_cast<double>(waits_.size());
    const double mean = std::accumulate(waits_.begin(), waits_.end(), 0.0) / count;
    const auto percentile = [&](double share) {
      const auto nth = waits_.begin() + static_cast<ptrdiff_t>(std::ceil(share * count)) - 1;
      std::nth_element(waits_.begin(), nth, waits_.end());
      return *nth;
    };
    group_.waits = {mean, percentile(0.5), percentile(0.9), percentile(0.95), percentile(0.99)};
    return group_;
  }

 private:
  GroupExperience group_;
  std::vector<double> waits_;
};

}  // namespace

ReplaySummary Summarize(const MarketLog& log, const Policy& policy,
                        std::span<const Replayed> replays) {
  ReplaySummary summary{.policy = Describe(policy)};
  BySide<Tally> sides;
  BySide<std::map<std::string, Tally>> classes;
  for (const Replayed& replayed : replays) {
    summary.total_utility += replayed.total_utility;
    summary.matches += replayed.matches;
    summary.approximate |= replayed.approximate;
    for (size_t index = replayed.rows.begin; index < replayed.rows.end; ++index) {
      const LogRow& row = log.rows[index];
      sides[row.agent.side].Add(row, replayed.fate(index));
      classes[row.agent.side][row.agent.agent_class].Add(row, replayed.fate(index));
    }
  }
  for (Side side : kSides) {
    summary.sides[side] = {sides[side].Finish()};
    if (classes[side].size() == 1 && classes[side].contains("")) continue;
    for (auto& [name, tally] : classes[side]) summary.sides[side].classes[name] = tally.Finish();
  }
  return summary;
}

}  // namespace matcher
