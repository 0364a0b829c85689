#include "matcher/calibration/duals.h"

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "matcher/base/status_macros.h"
#include "matcher/simulation/meetings.h"

namespace matcher {
namespace {

constexpr size_t kMaxEdges = 3'000'000;
constexpr int kRounds = 60;

struct Edge {
  BySide<uint32_t> ends;
  double utility = 0;
};

// Small beside both the utilities and their spread.
double Temperature(const std::vector<Edge>& edges, double typical_utility) {
  double deviation = 0;
  for (const Edge& edge : edges)
    deviation += std::abs(edge.utility - typical_utility) / static_cast<double>(edges.size());
  return std::clamp(0.05 * deviation, 5e-4 * typical_utility, 0.015 * typical_utility);
}

// price(i) = t ln(1 + sum over j of exp((utility(i, j) - price(j)) / t)), for one side.
void Reprice(const std::vector<Edge>& edges, Side side, double temperature,
             BySide<std::vector<double>>& prices) {
  constexpr double kNegligible = -12;
  const std::vector<double>& others = prices[Opposite(side)];
  std::vector<double>& peaks = prices[side];
  std::fill(peaks.begin(), peaks.end(), 0);
  for (const Edge& edge : edges) {
    double& peak = peaks[edge.ends[side]];
    peak = std::max(peak, edge.utility - others[edge.ends[Opposite(side)]]);
  }
  std::vector<double> sums(peaks.size());
  const double inverse = 1 / temperature;
  for (const Edge& edge : edges) {
    const double exponent =
        (edge.utility - others[edge.ends[Opposite(side)]] - peaks[edge.ends[side]]) * inverse;
    if (exponent > kNegligible) sums[edge.ends[side]] += std::exp(exponent);
  }
  for (size_t i = 0; i < peaks.size(); ++i)
    peaks[i] += temperature * std::log(sums[i] + std::exp(-peaks[i] * inverse));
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
    const auto place = [&](uint32_t row) {
      return static_cast<uint32_t>(row - stretch.begin + offset);
    };
    RETURN_IF_ERROR(ForEachMeeting(
        part.scenario, stretch, part.config, search,
        [&](const std::vector<ScoredPair>& pairs, size_t /*present*/) {
          for (const ScoredPair& pair : pairs)
            edges.push_back({{place(pair.rows.buyer), place(pair.rows.seller)}, pair.utility});
          if (!pairs.empty())
            duals.typical_utility += (pairs.front().utility - duals.typical_utility) / ++seekers;
          duals.truncated |= pairs.size() == search.best;
          return absl::OkStatus();
        }));
    offset += stretch.size();
  }
  const double temperature = Temperature(edges, duals.typical_utility);
  if (!std::isnormal(temperature)) return duals;

  BySide<std::vector<double>> prices{duals.values, duals.values};
  for (int round = 0; round < kRounds; ++round) {
    // Prices move by about the temperature in a round, so it starts high.
    const double heat = temperature * std::max(1.0, 4 - 12.0 * round / kRounds);
    for (Side side : kSides) Reprice(edges, side, heat, prices);
  }
  for (size_t i = 0; i < duals.values.size(); ++i)
    duals.values[i] = prices.buyer[i] + prices.seller[i];
  return duals;
}

}  // namespace matcher
