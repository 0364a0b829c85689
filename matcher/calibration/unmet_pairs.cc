#include "matcher/calibration/unmet_pairs.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "matcher/base/random.h"
#include "matcher/calibration/score_model.h"

namespace matcher {
namespace {

constexpr size_t kMaxPairs = 10'000'000;

using RowPair = std::pair<uint32_t, uint32_t>;  // The buyer's, then the seller's.

// Calls `take` with each pair of a buyer and a seller whose stays overlap, until it returns false.
template <typename End, typename Take>
void ForEachOverlap(const MarketLog& log, End end_of, Take take) {
  BySide<std::vector<uint32_t>> present;
  for (uint32_t row = 0; row < log.rows.size(); ++row) {
    const Side side = log.rows[row].agent.side;
    std::erase_if(present[Opposite(side)],
                  [&](uint32_t other) { return end_of(other) <= log.rows[row].arrival_time; });
    for (uint32_t other : present[Opposite(side)]) {
      if (!take(other, side == Side::kBuyer ? RowPair(row, other) : RowPair(other, row))) return;
    }
    present[side].push_back(row);
  }
}

}  // namespace

UnmetPairs EstimateUnmetPairs(const Scenario& scenario, const MarketConfig& config) {
  const MarketLog& log = scenario.log();
  if (log.pairs.empty() ||
      scenario.evidence(Side::kBuyer).censored + scenario.evidence(Side::kSeller).censored == 0)
    return {};
  absl::flat_hash_set<RowPair> scored;
  for (const ScoredPair& pair : log.pairs) scored.emplace(pair.rows.buyer, pair.rows.seller);
  // A scored pair has met even if the stays do not overlap: an agent matched by an arrival leaves
  // at that very instant.
  const auto met = [&](uint32_t earlier, RowPair rows) {
    const double gap =
        log.rows[std::max(rows.first, rows.second)].arrival_time - log.rows[earlier].arrival_time;
    return gap < log.rows[earlier].stay || scored.contains(rows);
  };
  const auto end_of = [&](uint32_t row) { return scenario.DepartureTime(row, config); };
  double meetings = 0;
  double compatible = 0;
  size_t work = 0;
  ForEachOverlap(log, end_of, [&](uint32_t earlier, RowPair rows) {
    meetings += met(earlier, rows);
    compatible += scored.contains(rows);
    return ++work < 10 * kMaxPairs;
  });

  UnmetPairs estimate;
  if (compatible == 0) return estimate;
  Random random(scenario.options().seed, UINT64_MAX - 2);
  const ScoreModel model(log, random);
  work = 0;
  ForEachOverlap(log, end_of, [&](uint32_t earlier, RowPair rows) {
    if (!met(earlier, rows)) {
      ++estimate.unmet;
      if (random.Uniform() * meetings < compatible) {
        const BySide<uint32_t> pair{rows.first, rows.second};
        estimate.pairs.push_back({pair, model.Draw(pair, random)});
      }
    }
    estimate.left_some = estimate.pairs.size() == kMaxPairs || ++work == 10 * kMaxPairs;
    return !estimate.left_some;
  });
  return estimate;
}

}  // namespace matcher
