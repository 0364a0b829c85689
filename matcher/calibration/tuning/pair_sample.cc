#include "matcher/calibration/tuning/pair_sample.h"

#include <algorithm>
#include <functional>
#include <queue>

#include "matcher/base/random.h"
#include "matcher/base/status_macros.h"
#include "matcher/simulation/meetings.h"
#include "matcher/utility/catalog.h"

namespace matcher {
namespace {

constexpr size_t kSampleSize = 200'000;
// Arrivals are sampled so that about this many pairs are scored, but never fewer arrivals than so.
constexpr double kPairsToScore = 4e6;
constexpr double kMinArrivals = 500;

PairSample CountOverlaps(const Scenario& scenario, const MarketConfig& config) {
  PairSample sample;
  BySide<std::priority_queue<double, std::vector<double>, std::greater<>>> present;
  for (size_t row = 0; row < scenario.all().size(); ++row) {
    const LogRow& entry = scenario.log().rows[row];
    for (Side side : kSides) {
      while (!present[side].empty() && present[side].top() <= entry.arrival_time)
        present[side].pop();
    }
    sample.overlaps += static_cast<double>(present[Opposite(entry.agent.side)].size());
    present[entry.agent.side].push(scenario.DepartureTime(row, config));
    sample.largest_pool = std::max(sample.largest_pool, present[entry.agent.side].size());
  }
  return sample;
}

}  // namespace

absl::StatusOr<PairSample> SamplePairs(const Scenario& scenario, const MarketConfig& config,
                                       uint64_t seed) {
  PairSample sample = CountOverlaps(scenario, config);
  const double work = internal::NeedsOf(config).requires_scores
                          ? static_cast<double>(scenario.log().pairs.size() +
                                                scenario.options().estimated_pairs.size())
                          : sample.overlaps;
  const double share = std::max(kPairsToScore / (work + 1),
                                kMinArrivals / static_cast<double>(scenario.all().size()));
  Random random(seed, UINT64_MAX);  // The rows' own streams draw their patience.
  size_t compatible = 0;
  size_t met = 0;
  RETURN_IF_ERROR(ForEachMeeting(
      scenario, scenario.all(), config,
      {.min_utility = -kNever, .wanted = [&](size_t) { return random.Uniform() < share; }},
      [&](const std::vector<ScoredPair>& pairs, size_t present) {
        met += present;
        for (const ScoredPair& pair : pairs) {  // Reservoir sampling.
          const PairUtility drawn{pair.rows.buyer, pair.rows.seller, pair.utility};
          if (++compatible <= kSampleSize) {
            sample.pairs.push_back(drawn);
          } else if (const size_t place = random.Below(compatible); place < kSampleSize) {
            sample.pairs[place] = drawn;
          }
        }
        return absl::OkStatus();
      }));
  if (met > 0) sample.compatible_share = static_cast<double>(compatible) / static_cast<double>(met);
  return sample;
}

}  // namespace matcher
