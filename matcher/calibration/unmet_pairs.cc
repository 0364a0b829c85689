#include "matcher/calibration/unmet_pairs.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "matcher/base/random.h"
#include "matcher/statistics/pairs.h"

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

// Works on normal scores, in which the parts of the buyer, the seller and the pair add up.
class ScoreModel {
 public:
  ScoreModel(const MarketLog& log, Random& random) : random_(random) {
    std::vector<PairUtility> pairs;
    for (const ScoredPair& pair : log.pairs) {
      pairs.push_back({pair.rows.buyer, pair.rows.seller, pair.utility});
      normals_.push_back(random.Normal());
    }
    random.Shuffle(pairs);  // Ties must not be ranked by their rows.
    std::ranges::stable_sort(pairs, {}, &PairUtility::utility);
    std::ranges::sort(normals_);
    for (size_t i = 0; i < pairs.size(); ++i)
      utilities_.push_back(std::exchange(pairs[i].utility, normals_[i]));
    shares_ = SplitVariance(pairs).value_or(VarianceShares{});

    std::vector<double> counts(log.rows.size());
    parts_.resize(log.rows.size());
    for (const PairUtility& pair : pairs) {
      for (uint32_t row : {pair.buyer, pair.seller}) {
        parts_[row] += pair.utility;
        ++counts[row];
      }
    }
    for (size_t row = 0; row < parts_.size();
         ++row) {  // A draw from what its own scores leave likely.
      const double share =
          log.rows[row].agent.side == Side::kBuyer ? shares_.buyer : shares_.seller;
      const double weight = counts[row] > 0 ? share / (counts[row] * share + 1 - share) : 0;
      parts_[row] = weight * parts_[row] +
                    std::sqrt(std::max(0.0, share * (1 - counts[row] * weight))) * random.Normal();
    }
  }

  double Draw(RowPair rows) {
    const double normal = parts_[rows.first] + parts_[rows.second] +
                          std::sqrt(std::max(0.0, shares_.pair)) * random_.Normal();
    return utilities_[std::min<size_t>(
        std::ranges::lower_bound(normals_, normal) - normals_.begin(), utilities_.size() - 1)];
  }

 private:
  Random& random_;
  std::vector<double> normals_;    // Sorted,
  std::vector<double> utilities_;  // and the score of the same rank.
  VarianceShares shares_;
  std::vector<double> parts_;  // By row.
};

}  // namespace

UnmetPairs EstimateUnmetPairs(const Scenario& scenario, const MarketConfig& config) {
  const MarketLog& log = scenario.log();
  if (log.pairs.empty() ||
      scenario.evidence(Side::kBuyer).censored + scenario.evidence(Side::kSeller).censored == 0)
    return {};
  absl::flat_hash_set<RowPair> scored;
  for (const ScoredPair& pair : log.pairs) scored.emplace(pair.rows.buyer, pair.rows.seller);
  // The agent whom an arrival took had met it, though it left at that instant.
  const auto met = [&](uint32_t earlier, RowPair rows) {
    const double gap =
        log.rows[std::max(rows.first, rows.second)].arrival_time - log.rows[earlier].arrival_time;
    return gap < log.rows[earlier].stay || scored.contains(rows);
  };
  const auto end_of = [&](uint32_t row) { return scenario.DepartureTime(row, config.default_ttl); };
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
  ScoreModel model(log, random);
  work = 0;
  ForEachOverlap(log, end_of, [&](uint32_t earlier, RowPair rows) {
    if (!met(earlier, rows)) {
      ++estimate.unmet;
      if (random.Uniform() * meetings < compatible)
        estimate.pairs.push_back({{rows.first, rows.second}, model.Draw(rows)});
    }
    estimate.left_some = estimate.pairs.size() == kMaxPairs || ++work == 10 * kMaxPairs;
    return !estimate.left_some;
  });
  return estimate;
}

}  // namespace matcher
