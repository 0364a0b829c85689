// Times that were logged to the minute, or to any other step, make agents seem to come together.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "matcher/log/market_log.h"

namespace matcher {

// The step to which the times were truncated or rounded, or 0 if there is none. A few times may lie
// off the step.
double FindStep(std::vector<double> times);

// The period of a clock on whose ticks nearly all the times fall, give or take a tenth of it. It is
// 0 if there is none.
double FindPeriod(std::vector<double> times);

// For each side, the apparent step of its arrival times if that exceeds 2% of the shorter mean
// patience, and otherwise 0. A step is apparent if a tenth of the arrivals pile up on it, or if
// most come in bursts that far apart. `assumed` is the mean patience of a side that the log does
// not show. If patience is unknown, a step counts when it holds over ten arrivals on average.
BySide<double> CoarseSteps(const MarketLog& log, BySide<std::optional<double>> assumed);

// The log with each arrival at a random instant within its step. A patience that was given in whole
// steps is spread too. Waits that were seen stay as they are, since their sum is right on average.
MarketLog SpreadArrivals(const MarketLog& log, BySide<double> steps, uint64_t seed);

}  // namespace matcher
