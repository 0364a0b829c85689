#include "matcher/policy/batch/priced_rounds.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "matcher/policy/batch/assignment.h"

namespace matcher::internal {
namespace {

constexpr size_t kCandidates = 16;
constexpr size_t kSeekersAtOnce = 64;
constexpr size_t kSampleStep = 8;
constexpr size_t kLeastSample = 250;
constexpr size_t kMaxRounds = 4;
// With so few rows short of candidates, another round would gain less than 0.5%.
constexpr size_t kToleratedOneIn = 20;
// Mates are almost equal if a row's candidates span less than this share of its best utility.
constexpr double kLeastSpread = 0.025;

// Calls `use` with each seeker's index and its mates, best first.
template <typename Use>
void SearchForAll(const Members& seekers, const Pool& pool, const Shortlist::Rules& rules,
                  Use use) {
  std::vector<Shortlist> shortlists(kSeekersAtOnce);
  for (size_t first = 0; first < seekers.size(); first += kSeekersAtOnce) {
    const size_t count = std::min(kSeekersAtOnce, seekers.size() - first);
    for (size_t i = 0; i < count; ++i) shortlists[i].Reset(*seekers[first + i], rules);
    pool.SearchMany(std::span(shortlists).first(count));
    for (size_t i = 0; i < count; ++i) use(first + i, shortlists[i].Ranked());
  }
}

class Rounds {
 public:
  Rounds(const Members& rows, const Members& columns, const RoundsTerms& terms,
         const MakeEmptyIndex& make_index)
      : rows_(rows),
        columns_(columns),
        terms_(terms),
        make_index_(make_index),
        reserves_(columns.size()),
        lists_(rows.size()) {}

  std::optional<RoundsResult> Solve() && {
    if (rows_.size() >= kSampleStep * kLeastSample && !FindReserves()) return std::nullopt;
    prices_ = reserves_;
    std::vector<uint32_t> short_rows(rows_.size());
    std::iota(short_rows.begin(), short_rows.end(), 0);
    // The later rounds together search for at most half of the rows.
    for (size_t round = 0, searches = rows_.size() / 2; round < kMaxRounds; ++round) {
      const StandIns priced(columns_, make_index_, prices_);
      if (round == 0 && MatesAreAlmostEqual(priced.pool())) return std::nullopt;
      AddCandidates(short_rows, priced.pool());
      short_rows = Match();
      if (short_rows.size() <= rows_.size() / kToleratedOneIn || short_rows.size() > searches)
        break;
      searches -= short_rows.size();
    }
    FindBound();
    return std::move(result_);
  }

 private:
  struct Candidate {
    uint32_t column = 0;
    double utility = 0;
  };
  struct List {
    std::vector<Candidate> candidates;
    double outside = 0;  // No other column is worth more, net of the floor and of prices_.
  };

  Shortlist::Rules RulesFor(size_t count) const {
    return {.size = count,
            .min_utility = terms_.min_utility,
            .min_rank = terms_.floor,
            .untried_only = terms_.untried_only,
            .now = terms_.now};
  }

  // A column's first price is the mean of what its best rows in the sample could pay. That is well
  // below the highest bid among all rows, and a price that is too high would leave it unmatched.
  bool FindReserves() {
    const Members sample = Deal(rows_, 0, kSampleStep);
    const std::optional<RoundsResult> solved =
        SolveInRounds(sample, Deal(columns_, 0, kSampleStep), terms_, make_index_);
    if (!solved) return false;
    constexpr size_t kBids = 4;
    SearchForAll(columns_, StandIns(sample, make_index_, solved->row_duals).pool(), RulesFor(kBids),
                 [&](size_t column, const std::vector<Mate>& bids) {
                   if (bids.size() < kBids) return;
                   for (const Mate& bid : bids)
                     reserves_[column] += (bid.rank - terms_.floor) / kBids;
                 });
    return true;
  }

  bool MatesAreAlmostEqual(const Pool& pool) const {
    const Members some = Deal(rows_, 0, std::max<size_t>(1, rows_.size() / kSeekersAtOnce));
    size_t crowded = 0;
    SearchForAll(some, pool, RulesFor(kCandidates), [&](size_t, const std::vector<Mate>& mates) {
      crowded += mates.size() == kCandidates && mates.front().rank - mates.back().rank <
                                                    kLeastSpread * std::abs(mates.front().utility);
    });
    return 4 * crowded > some.size();
  }

  void AddCandidates(const std::vector<uint32_t>& rows, const Pool& pool) {
    Members seekers;
    for (const uint32_t row : rows) seekers.push_back(rows_[row]);
    SearchForAll(seekers, pool, RulesFor(kCandidates),
                 [&](size_t i, const std::vector<Mate>& mates) {
                   auto& [candidates, outside] = lists_[rows[i]];
                   candidates.reserve(candidates.size() + mates.size());
                   for (const Mate& mate : mates) {
                     if (std::ranges::count(candidates, mate.waiter->slot, &Candidate::column) == 0)
                       candidates.push_back({mate.waiter->slot, mate.utility});
                   }
                   outside = mates.size() == kCandidates ? mates.back().rank - terms_.floor : 0;
                 });
  }

  // Returns the rows that have taken their outside option.
  std::vector<uint32_t> Match() {
    BipartiteGraph graph(columns_.size());
    std::vector<double> utilities;
    for (const auto& [candidates, outside] : lists_) {
      for (const auto& [column, utility] : candidates) {
        const double weight = utility - terms_.floor - reserves_[column] - outside;
        if (!(weight > 0)) continue;
        graph.AddEdge(column, std::min(weight, kMaxWeight));
        utilities.push_back(utility);
      }
      graph.EndRow();
    }
    const Assignment assignment = Assign(graph, terms_.solver_edges);
    for (size_t column = 0; column < columns_.size(); ++column) {
      prices_[column] =
          std::max(prices_[column], reserves_[column] + assignment.column_duals[column]);
    }
    result_.pairs.clear();
    std::vector<uint32_t> short_rows;
    for (uint32_t row = 0; row < rows_.size(); ++row) {
      if (const size_t edge = assignment.row_edges[row]; edge != kNoEdge) {
        result_.pairs.push_back({row, graph.columns[edge], utilities[edge]});
      } else if (lists_[row].outside > 0) {
        short_rows.push_back(row);
      }
    }
    return short_rows;
  }

  // The bound is valid as long as no price has fallen, even if the solver ran out of budget.
  void FindBound() {
    for (const auto& [candidates, outside] : lists_) {
      double dual = outside;
      for (const auto& [column, utility] : candidates)
        dual = std::max(dual, utility - terms_.floor - prices_[column]);
      result_.row_duals.push_back(dual);
      result_.bound += dual;
    }
    result_.bound = std::accumulate(prices_.begin(), prices_.end(), result_.bound);
  }

  const Members& rows_;
  const Members& columns_;
  const RoundsTerms& terms_;
  const MakeEmptyIndex& make_index_;
  std::vector<double> reserves_;  // The columns' first prices.
  std::vector<double> prices_;
  std::vector<List> lists_;  // By row.
  RoundsResult result_;
};

}  // namespace

std::optional<RoundsResult> SolveInRounds(const Members& rows, const Members& columns,
                                          const RoundsTerms& terms,
                                          const MakeEmptyIndex& make_index) {
  return Rounds(rows, columns, terms, make_index).Solve();
}

}  // namespace matcher::internal
