#include "matcher/simulation/hindsight.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <numeric>
#include <tuple>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/random.h"
#include "matcher/base/status_macros.h"
#include "matcher/policy/assignment.h"
#include "matcher/simulation/meetings.h"

namespace matcher {

absl::StatusOr<double> HindsightUtility(const Scenario& scenario, RowRange rows,
                                        const MarketConfig& config, size_t max_pairs) {
  std::deque<ScoredPair> pairs;
  RETURN_IF_ERROR(ForEachMeeting(
      scenario, rows, config,
      {.min_utility = std::max(0.0, config.min_utility), .after_updates = true},
      [&](const std::vector<ScoredPair>& found, size_t /*present*/) {
        pairs.insert(pairs.end(), found.begin(), found.end());
        if (pairs.size() <= max_pairs) return absl::OkStatus();
        return absl::ResourceExhaustedError(absl::StrCat(
            "more than ", max_pairs,
            " pairs could have met, too many for the hindsight optimum; use a shorter log"));
      }));

  if (!scenario.log().changes.empty()) {  // Keep each pair at its best.
    std::ranges::sort(pairs, {}, [](const ScoredPair& pair) {
      return std::tuple(pair.rows.buyer, pair.rows.seller, -pair.utility);
    });
    const auto same = [](const ScoredPair& a, const ScoredPair& b) { return a.rows == b.rows; };
    pairs.erase(std::unique(pairs.begin(), pairs.end(), same), pairs.end());
  }

  // The solver takes the thin side's agents one at a time. In the order of arrival, each would
  // have to shift a long chain of earlier ones; in a random order most paths are short.
  BySide<std::vector<uint32_t>> members;
  for (size_t row = rows.begin; row < rows.end; ++row) {
    members[scenario.log().rows[row].agent.side].push_back(static_cast<uint32_t>(row));
  }
  const Side thin = members.buyer.size() <= members.seller.size() ? Side::kBuyer : Side::kSeller;
  Random(1).Shuffle(members[thin]);
  std::vector<uint32_t> places(rows.size());
  for (Side side : kSides) {
    for (uint32_t place = 0; place < members[side].size(); ++place)
      places[members[side][place] - rows.begin] = place;
  }

  internal::BipartiteGraph graph(members[Opposite(thin)].size());
  graph.row_starts.assign(members[thin].size() + 1, 0);
  for (const ScoredPair& pair : pairs) ++graph.row_starts[places[pair.rows[thin] - rows.begin] + 1];
  std::partial_sum(graph.row_starts.begin(), graph.row_starts.end(), graph.row_starts.begin());
  graph.columns.resize(pairs.size());
  graph.weights.resize(pairs.size());
  std::vector<size_t> next = graph.row_starts;
  for (const ScoredPair& pair : pairs) {
    const size_t edge = next[places[pair.rows[thin] - rows.begin]]++;
    graph.columns[edge] = places[pair.rows[Opposite(thin)] - rows.begin];
    graph.weights[edge] = pair.utility;
  }
  return internal::Assign(graph).total_weight;
}

}  // namespace matcher
