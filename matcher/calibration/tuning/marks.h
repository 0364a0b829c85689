// Marks that a whole and truthful log bears under any policy. A replay of the log's own rows cannot
// check them, because it would repeat whatever the log left out.
#pragma once

#include <vector>

#include "matcher/calibration/tuning/misfit.h"
#include "matcher/calibration/tuning/outcomes.h"

namespace matcher {

// Returns the marks that the log lacks: both parties to a match leave together, and some of those
// who wait give up. Here and below, `log` is as it was read, and `scenario` is its reconstruction.
std::vector<Misfit> FindMissingMarks(const MarketLog& log, const Scenario& scenario,
                                     const Outcomes& outcomes);

// How far the log is from a third mark: that who comes next does not depend on who is waiting.
Misfit CheckArrivals(const MarketLog& log, const Scenario& scenario, const Outcomes& outcomes);

// The window of the batches in which the log's matches were made, or 0 if they fall on no ticks. A
// coarse clock does not count, since it puts other events on its ticks too.
double FindBatchWindow(const MarketLog& log, const Scenario& scenario);

}  // namespace matcher
