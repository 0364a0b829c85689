// Whether replay can reproduce what a log says happened. If it cannot, it promises no gain.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/tuning/misfit.h"
#include "matcher/calibration/tuning/outcomes.h"
#include "matcher/calibration/tuning/tuner.h"

namespace matcher {

struct Past {
  bool reproduced() const { return misfits.empty(); }

  std::string policy;  // The one whose replay is nearest to the log.
  BySide<OutcomeFigures> logged;
  BySide<OutcomeFigures> replayed;
  std::vector<Misfit> misfits;
  // If the log hints, short of failing, that it lacks some who gave up: their share of each side.
  double hidden_losses = 0;
};

// Looks for the policy that the platform ran: greedy, the config's, batches on the ticks that the
// matches show, first come first served, nearest first, a threshold, or adaptive. `log` is as it
// was read, and `part` is of its reconstruction. Unset if the log shows no outcomes.
absl::StatusOr<std::optional<Past>> ReplayThePast(const MarketLog& log, const Part& part,
                                                  const Grids& grids);

}  // namespace matcher
