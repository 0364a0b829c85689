#include "matcher/calibration/tuning/duals.h"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "matcher/base/status_macros.h"
#include "matcher/policy/sinkhorn.h"
#include "matcher/simulation/meetings.h"

namespace matcher {
namespace {

using internal::Edge;

constexpr size_t kMaxEdges = 3'000'000;

// Small beside both the utilities and their spread. The constants were chosen on the taxi and GloVe
// logs of docs/policies.md.
double Smoothing(const std::vector<Edge>& edges, double typical_utility) {
  double deviation = 0;
  for (const Edge& edge : edges)
    deviation += std::abs(edge.weight - typical_utility) / static_cast<double>(edges.size());
  return std::clamp(0.05 * deviation, 5e-4 * typical_utility, 0.015 * typical_utility);
}

// Both sides' agents are numbered together, so each has a dual of 0 on the side that is not its
// own.
std::vector<double> SolveDuals(const std::vector<Edge>& edges, size_t agents, double smoothing) {
  const internal::Sinkhorn sinkhorn(edges, agents);
  BySide<std::vector<double>> duals{std::vector<double>(agents), std::vector<double>(agents)};
  for (const double coarseness : {4, 2, 1, 1, 1})
    sinkhorn.ImproveDuals(coarseness * smoothing, duals);
  for (size_t i = 0; i < agents; ++i) duals.buyer[i] += duals.seller[i];
  return duals.buyer;
}

// What a match saves its two agents: being lost, and the rest of their waits.
class Savings {
 public:
  Savings(const Part& part, RowRange stretch)
      : part_(part), end_(part.scenario.log().rows[stretch.end - 1].arrival_time) {}

  double OfWaiting(size_t row, double from) const {
    const double departure = part_.scenario.DepartureTime(row, part_.config);
    return part_.config.costs.wait[Row(row).agent.side] *
           std::max(0.0, (departure != kNever ? departure : end_) - from);
  }

  double Of(const ScoredPair& pair) const {
    if (part_.config.costs == Costs{}) return 0;
    const double met = Row(std::max(pair.rows.buyer, pair.rows.seller)).arrival_time;
    return part_.config.costs.abandon.buyer + part_.config.costs.abandon.seller +
           OfWaiting(pair.rows.buyer, met) + OfWaiting(pair.rows.seller, met);
  }

 private:
  const LogRow& Row(size_t row) const { return part_.scenario.log().rows[row]; }

  const Part& part_;
  double end_;
};

// An agent's dual includes the whole wait that it would have had alone, which no policy can know.
// This puts its side's mean in the place of that.
void EvenOutWaits(const Part& part, Duals& duals) {
  const std::vector<LogRow>& rows = part.scenario.log().rows;
  BySide<double> sums;
  BySide<double> counts;
  for (bool add_means : {false, true}) {
    auto value = duals.values.begin();
    for (const RowRange& stretch : part.stretches) {
      for (size_t row = stretch.begin; row < stretch.end; ++row, ++value) {
        const Side side = rows[row].agent.side;
        const double own = Savings(part, stretch).OfWaiting(row, rows[row].arrival_time);
        *value += add_means ? sums[side] / counts[side] : -own;
        sums[side] += add_means ? 0 : own;
        counts[side] += add_means ? 0 : 1;
      }
    }
  }
  for (Side side : kSides)
    duals.shift += part.config.costs.abandon[side] + sums[side] / std::max(counts[side], 1.0);
}

}  // namespace

absl::StatusOr<Duals> SmoothedDuals(const Part& part, const Policy& ranking) {
  Duals duals{.values = std::vector<double>(part.rows())};
  const MeetingSearch search{.min_utility = std::max(0.0, part.config.min_utility),
                             .best = kMaxEdges / (part.rows() + 1),
                             .ranking = ranking};
  std::vector<Edge> edges;
  size_t offset = 0;
  double seekers = 0;
  for (const RowRange& stretch : part.stretches) {
    if (stretch.size() == 0) continue;
    const Savings savings(part, stretch);
    const auto place = [&](uint32_t row) {
      return static_cast<uint32_t>(row - stretch.begin + offset);
    };
    RETURN_IF_ERROR(ForEachMeeting(
        part.scenario, stretch, part.config, search,
        [&](const std::vector<ScoredPair>& pairs, size_t /*present*/) {
          for (const ScoredPair& pair : pairs)
            edges.push_back({{place(pair.rows.buyer), place(pair.rows.seller)},
                             pair.utility + savings.Of(pair)});
          if (!pairs.empty())
            duals.typical_utility += (pairs.front().utility - duals.typical_utility) / ++seekers;
          duals.truncated |= pairs.size() == search.best;
          return absl::OkStatus();
        }));
    offset += stretch.size();
  }
  const double smoothing = Smoothing(edges, duals.typical_utility);
  if (!std::isnormal(smoothing)) return duals;
  duals.values = SolveDuals(edges, part.rows(), smoothing);
  if (part.config.costs != Costs{}) EvenOutWaits(part, duals);
  return duals;
}

}  // namespace matcher
