// Holds the share of each side that gives up at or under a limit.
//
// It puts a pressure on abandonments, which is a cost that prices then weigh like any other: the
// limit's Lagrange multiplier. A proportional-integral controller sets it from the excess so far.
#pragma once

#include <algorithm>
#include <optional>

#include "matcher/agent.h"

namespace matcher::internal {

struct AbandonLimit {
  struct OfSide {
    // Since the last update.
    double departed = 0;
    double abandoned = 0;
    double seen = 0;      // All departures since the limit was set.
    double excess = 0;    // The abandonments so far beyond the target, within bounds.
    double base = 0;      // The integral term.
    double pressure = 0;  // In typical utilities.
  };

  void OnDeparture(Side side, bool matched) {
    ++sides[side].departed;
    sides[side].abandoned += matched ? 0 : 1;
  }

  // `lag` is the number of departures that it takes a new price to show.
  void Update(Side side, std::optional<double> limit, double greedys_share, double lag) {
    OfSide& own = sides[side];
    if (!limit || *limit >= 1) {
      own = {};
      return;
    }
    // It aims low, so that chance seldom takes the share over the limit, and lower while it has
    // seen little.
    own.seen += own.departed;
    const double aim = 0.95 - 0.25 * 20 * lag / (20 * lag + own.seen);
    const double target = std::max(aim * *limit, greedys_share);
    const double scale = std::max(target * lag, 4.0);
    own.excess = std::clamp(own.excess + own.abandoned - target * own.departed, -scale, 10 * scale);
    own.base = std::clamp(own.base + 0.3 * own.excess / scale * own.departed / lag, 0.0, 5.0);
    own.pressure = std::max(0.0, own.base + 2 * own.excess / scale);
    own.departed = own.abandoned = 0;
  }

  BySide<OfSide> sides;
};

}  // namespace matcher::internal
