#include "matcher/calibration/tuning/past.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <numeric>
#include <utility>
#include <vector>

#include "matcher/base/status_macros.h"
#include "matcher/simulation/notation.h"

namespace matcher {
namespace {

// Replay is near enough within this share matched, and this part of the mean wait.
constexpr double kMatchedTolerance = 0.05;
constexpr double kWaitTolerance = 0.3;

bool HasEnded(const LogRow& row) { return row.outcome && *row.outcome < Outcome::kWaiting; }

BySide<Past::Figures> Measure(const Part& part,
                              const std::function<Fate(size_t stretch, size_t row)>& fate_of) {
  BySide<Past::Figures> sides;
  BySide<std::vector<double>> waits;
  const std::vector<LogRow>& rows = part.scenario.log().rows;
  for (size_t stretch = 0; stretch < part.stretches.size(); ++stretch) {
    for (size_t row = part.stretches[stretch].begin; row < part.stretches[stretch].end; ++row) {
      if (!HasEnded(rows[row])) continue;
      const Fate fate = fate_of(stretch, row);
      sides[rows[row].agent.side].matched += fate.mate != kNoMate;
      waits[rows[row].agent.side].push_back(fate.departure_time != kNever
                                                ? fate.departure_time - rows[row].arrival_time
                                                : rows[row].stay);
    }
  }
  for (Side side : kSides) {
    if (waits[side].empty()) continue;
    const auto count = static_cast<double>(waits[side].size());
    std::ranges::sort(waits[side]);
    Past::Figures& figures = sides[side];
    figures.matched /= count;
    figures.lost = 1 - figures.matched;
    figures.mean_wait = std::accumulate(waits[side].begin(), waits[side].end(), 0.0) / count;
    figures.p95_wait = waits[side][static_cast<size_t>(std::ceil(0.95 * count)) - 1];
  }
  return sides;
}

// At most 1 if they are alike.
double Distance(const BySide<Past::Figures>& a, const BySide<Past::Figures>& b) {
  const double scale = std::max({a.buyer.mean_wait, a.seller.mean_wait, 1e-300});
  double distance = 0;
  for (Side side : kSides) {
    const double wait = std::max(a[side].mean_wait, b[side].mean_wait) + scale / 5;
    distance =
        std::max({distance, std::abs(a[side].matched - b[side].matched) / kMatchedTolerance,
                  std::abs(a[side].mean_wait - b[side].mean_wait) / (kWaitTolerance * wait)});
  }
  return distance;
}

}  // namespace

absl::StatusOr<std::optional<Past>> ReplayThePast(const Part& part, const Grids& grids) {
  const std::vector<LogRow>& rows = part.scenario.log().rows;
  if (2 * static_cast<size_t>(std::ranges::count_if(rows, HasEnded)) < rows.size())
    return std::nullopt;
  Past past{.logged = Measure(part, [&](size_t, size_t row) {
              return Fate{.departure_time = rows[row].arrival_time + rows[row].stay,
                          .mate = rows[row].outcome == Outcome::kMatched ? 0 : kNoMate};
            })};
  double least = kNever;
  // Returns whether this policy matched too few for a stricter one of its kind to come nearer.
  const auto attempt = [&](const Policy& policy) -> absl::StatusOr<bool> {
    MarketConfig config = part.config;
    config.policy = policy;
    config.paused = false;
    std::vector<Replayed> replays;
    for (const RowRange& stretch : part.stretches) {
      ASSIGN_OR_RETURN(replays.emplace_back(), Replay(part.scenario, stretch, config));
    }
    const BySide<Past::Figures> replayed =
        Measure(part, [&](size_t stretch, size_t row) { return replays[stretch].fate(row); });
    if (const double distance = Distance(past.logged, replayed); distance < least) {
      least = distance;
      past.policy = Describe(policy);
      past.replayed = replayed;
    }
    return replayed.buyer.matched < past.logged.buyer.matched - 2 * kMatchedTolerance;
  };

  RETURN_IF_ERROR(attempt(Greedy{}).status());
  using Make = Policy (*)(double);
  const std::pair<const Grid&, Make> kinds[] = {
      {grids.utility, [](double value) -> Policy { return UtilityThreshold{value}; }},
      {grids.window, [](double value) -> Policy { return Batch{value}; }},
      {grids.population,
       [](double value) -> Policy { return PopulationThreshold{static_cast<uint64_t>(value)}; }}};
  for (const auto& [grid, make] : kinds) {
    bool done = least <= 0.5;
    for (size_t half_step = 0; !done && half_step + 1 < 2 * grid.size(); ++half_step) {
      ASSIGN_OR_RETURN(done, attempt(make(ValueAt(grid, 0.5 * static_cast<double>(half_step)))));
    }
  }
  // A server's config is at hand, and may be of any kind.
  if (least > 0.5) RETURN_IF_ERROR(attempt(part.config.policy).status());
  past.reproduced = least <= 1;
  return past;
}

}  // namespace matcher
