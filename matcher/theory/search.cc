#include "matcher/theory/search.h"

#include <algorithm>
#include <cmath>

namespace matcher::internal {

bool IsBetter(const Merit& a, const Merit& b) {
  const auto exceeds = [](double x, double y) { return x > y + 1e-11 * std::abs(y); };
  if (exceeds(a.excess, b.excess)) return false;
  return exceeds(b.excess, a.excess) || exceeds(a.value, b.value);
}

double Climb(Objective objective, const SearchRange& range, double start, double step) {
  constexpr int kMaxRounds = 200;
  double here = start;
  std::optional<Merit> best = objective(here);
  // The step stays long only after a real gain, not after a move along a flat stretch.
  const auto gains_by_moving = [&](double distance) {
    const double there = std::clamp(here + distance, range.low, range.high);
    const std::optional<Merit> merit = objective(there);
    if (!merit) return false;
    const bool gains = IsBetter(*merit, *best);
    if (gains || (distance > 0 && !IsBetter(*best, *merit))) {
      here = there;
      best = merit;
    }
    return gains;
  };
  for (int round = 0; best && round < kMaxRounds && step >= range.resolution; ++round) {
    if (!gains_by_moving(step) && !gains_by_moving(-step)) step /= 2;
  }
  return here;
}

double ScanAndClimb(Objective objective, const SearchRange& range) {
  constexpr int kSteps = 48;
  const double step = (range.high - range.low) / kSteps;
  double start = range.low;
  std::optional<Merit> best;
  for (int i = 0; i <= kSteps; ++i) {
    const double point = range.low + i * step;
    const std::optional<Merit> merit = objective(point);
    if (merit && (!best || !IsBetter(*best, *merit))) {
      start = point;
      best = merit;
    }
  }
  return Climb(objective, range, start, step);
}

}  // namespace matcher::internal
