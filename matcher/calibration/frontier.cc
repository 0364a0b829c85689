#include "matcher/calibration/frontier.h"

#include <algorithm>
#include <cmath>

#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

constexpr double kOnePoint = 0.01;
constexpr double kFlagDigits = 1e4;
constexpr int kPointsBetween = 4;

double Lost(const ReplaySummary& summary) {
  return summary.sides.buyer.abandoned_fraction() + summary.sides.seller.abandoned_fraction();
}

FrontierPoint PointOf(const ReplaySummary& summary, const ReplaySummary& greedy) {
  FrontierPoint point{summary, GainOver(greedy, summary)};
  for (Side side : kSides)
    point.max_abandoned[side] =
        std::ceil(summary.sides[side].abandoned_fraction() * kFlagDigits) / kFlagDigits;
  return point;
}

}  // namespace

BySide<double> GentleLimits(const ReplaySummary& greedy) {
  BySide<double> limits;
  for (Side side : kSides)
    limits[side] = std::min(
        1.0, std::floor((greedy.sides[side].abandoned_fraction() + kOnePoint) * kFlagDigits) /
                 kFlagDigits);
  return limits;
}

absl::StatusOr<std::vector<FrontierPoint>> TraceFrontier(Tuners& tuners, const Limits& limits,
                                                         const Selection& recommended,
                                                         const Finalist& gentle, size_t threads) {
  const Tuner& tuner = tuners.both;
  const ReplaySummary& greedy = recommended.greedy().summary;
  std::vector<FrontierPoint> points;
  const auto add = [&](const ReplaySummary& summary) -> FrontierPoint& {
    const auto same = std::ranges::find_if(points, [&](const FrontierPoint& point) {
      return point.summary.policy == summary.policy &&
             point.summary.total_utility == summary.total_utility;
    });
    return same != points.end() ? *same : points.emplace_back(PointOf(summary, greedy));
  };
  add(greedy);
  add(recommended.winner().summary).recommended = true;
  FrontierPoint& gentlest = add(gentle.summary);
  gentlest.gentle = true;
  gentlest.max_abandoned = GentleLimits(greedy);

  ASSIGN_OR_RETURN(const PartResult baseline, tuner.part().Try(Greedy{}));
  const Limits there = Shift(limits, baseline.summary, greedy);
  // The policy that nets the most, of those that lose at most `most`.
  const auto best_within = [&](double most) {
    const ReplayedPolicy* best = nullptr;
    for (const ReplayMemo& memo : tuner.memos()) {
      for (const auto& [values, tried] : memo) {
        if (Lost(tried.summary) <= most && Excess(tried.summary, there) == 0 &&
            tried.summary.net_utility >
                (best != nullptr ? best->summary : baseline.summary).net_utility) {
          best = &tried;
        }
      }
    }
    return best;
  };
  const ReplayedPolicy* boldest = best_within(kNever);
  std::vector<const ReplayedPolicy*> between;
  for (int step = 1; boldest != nullptr && step <= kPointsBetween; ++step) {
    const ReplayedPolicy* tried = best_within(
        std::lerp(Lost(baseline.summary), Lost(boldest->summary), 1.0 * step / kPointsBetween));
    if (tried != nullptr && std::ranges::count(between, tried) == 0) between.push_back(tried);
  }
  std::vector<PartResult> results(between.size());
  RETURN_IF_ERROR(ParallelFor(between.size(), threads, [&](size_t i) {
    ASSIGN_OR_RETURN(results[i], tuners.whole.Try(between[i]->tuning));
    return absl::OkStatus();
  }));
  for (const PartResult& result : results) {
    const bool beaten = std::ranges::any_of(points, [&](const FrontierPoint& point) {
      return Lost(point.summary) <= Lost(result.summary) &&
             point.summary.net_utility >= result.summary.net_utility;
    });
    if (!beaten) add(result.summary);
  }
  std::ranges::stable_sort(points, {},
                           [](const FrontierPoint& point) { return Lost(point.summary); });
  return points;
}

}  // namespace matcher
