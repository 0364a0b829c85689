#include "matcher/simulation/hindsight.h"

#include <algorithm>
#include <cstdint>
#include <deque>
#include <numeric>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "matcher/base/random.h"
#include "matcher/base/status_macros.h"
#include "matcher/policy/batch/assignment.h"
#include "matcher/simulation/meetings.h"

namespace matcher {
namespace {

size_t PairsThatFit(size_t rows) {
  constexpr double kBudget = 900e6;
  constexpr double kBytesPerRow = 650;
  constexpr double kBytesPerPair = 30;
  return static_cast<size_t>(
      std::max(3e6, (kBudget - kBytesPerRow * static_cast<double>(rows)) / kBytesPerPair));
}

// Gives every row a price, such that the two of any pair add up to its utility or more. The sum of
// such prices bounds every matching. Each window's pairs are solved for what the prices so far
// leave uncovered, so with one window the sum is the optimum.
class Bound {
 public:
  Bound(const MarketLog& log, RowRange rows)
      : log_(log), first_row_(rows.begin), prices_(rows.size()), places_(rows.size(), kUnplaced) {}

  void Add(ScoredPair pair) {
    pair.utility -= prices_[pair.rows.buyer - first_row_] + prices_[pair.rows.seller - first_row_];
    if (pair.utility > 0) pairs_.push_back(pair);
  }

  size_t pairs_held() const { return pairs_.size(); }
  double total() const { return total_; }

  void CloseWindow() {
    if (!log_.changes.empty()) KeepEachPairAtItsBest();
    BySide<std::vector<uint32_t>> members;
    for (const ScoredPair& pair : pairs_) {
      for (Side side : kSides) {
        if (std::exchange(Place(pair.rows[side]), 0) == kUnplaced)
          members[side].push_back(pair.rows[side]);
      }
    }
    // The solver takes the thin side's agents one at a time. In the order of arrival, each would
    // have to shift a long chain of earlier ones; in a random order most paths are short.
    const Side thin = members.buyer.size() <= members.seller.size() ? Side::kBuyer : Side::kSeller;
    Random(1).Shuffle(members[thin]);
    for (Side side : kSides) {
      for (uint32_t place = 0; place < members[side].size(); ++place)
        Place(members[side][place]) = place;
    }
    const internal::Assignment assignment = internal::Assign(TakeGraph(thin, members));
    total_ += assignment.total_weight;
    for (Side side : kSides) {
      const std::vector<double>& duals =
          side == thin ? assignment.row_duals : assignment.column_duals;
      for (uint32_t row : members[side])
        prices_[row - first_row_] += duals[std::exchange(Place(row), kUnplaced)];
    }
  }

 private:
  static constexpr uint32_t kUnplaced = UINT32_MAX;

  uint32_t& Place(uint32_t row) { return places_[row - first_row_]; }

  void KeepEachPairAtItsBest() {
    std::ranges::sort(pairs_, {}, [](const ScoredPair& pair) {
      return std::tuple(pair.rows.buyer, pair.rows.seller, -pair.utility);
    });
    const auto same = [](const ScoredPair& a, const ScoredPair& b) { return a.rows == b.rows; };
    pairs_.erase(std::unique(pairs_.begin(), pairs_.end(), same), pairs_.end());
  }

  internal::BipartiteGraph TakeGraph(Side thin, const BySide<std::vector<uint32_t>>& members) {
    internal::BipartiteGraph graph(members[Opposite(thin)].size());
    graph.row_starts.assign(members[thin].size() + 1, 0);
    for (const ScoredPair& pair : pairs_) ++graph.row_starts[Place(pair.rows[thin]) + 1];
    std::partial_sum(graph.row_starts.begin(), graph.row_starts.end(), graph.row_starts.begin());
    graph.columns.resize(pairs_.size());
    graph.weights.resize(pairs_.size());
    std::vector<size_t> next = graph.row_starts;
    for (const ScoredPair& pair : pairs_) {
      const size_t edge = next[Place(pair.rows[thin])]++;
      graph.columns[edge] = Place(pair.rows[Opposite(thin)]);
      graph.weights[edge] = pair.utility;
    }
    pairs_.clear();
    return graph;
  }

  const MarketLog& log_;
  const size_t first_row_;
  std::vector<double> prices_;
  std::vector<uint32_t> places_;  // In the window's graph.
  std::deque<ScoredPair> pairs_;
  double total_ = 0;
};

}  // namespace

absl::StatusOr<Hindsight> FindHindsight(const Scenario& scenario, RowRange rows,
                                        const MarketConfig& config, size_t max_pairs) {
  if (scenario.options().sellers_return) {
    return absl::FailedPreconditionError(
        "There is no hindsight optimum when sellers come back, since each match changes who can "
        "meet later.");
  }
  if (max_pairs == 0) max_pairs = PairsThatFit(scenario.log().rows.size());
  Bound bound(scenario.log(), rows);
  // An update may put a ready time off, after the pair has been counted.
  const bool bounds_time =
      WorthDependsOnTime(config) || (scenario.has_ready_times() && !scenario.log().changes.empty());
  bool exact = !bounds_time;
  RETURN_IF_ERROR(
      ForEachMeeting(scenario, rows, config,
                     {.min_utility = std::max(0.0, config.min_utility), .at_their_best = true},
                     [&](const std::vector<ScoredPair>& found, size_t /*present*/) {
                       if (bound.pairs_held() > max_pairs) {
                         bound.CloseWindow();
                         exact = false;
                       }
                       for (const ScoredPair& pair : found) {
                         if (pair.utility == kNever) {
                           return absl::FailedPreconditionError(
                               "There is no hindsight bound, since the formula may grow without "
                               "limit while a pair waits.");
                         }
                         bound.Add(pair);
                       }
                       return absl::OkStatus();
                     }));
  bound.CloseWindow();
  return Hindsight{bound.total(), exact, bounds_time};
}

}  // namespace matcher
