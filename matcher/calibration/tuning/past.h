// Whether replay can reproduce what a log says happened. If it cannot, its advice is in doubt.
#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "matcher/calibration/tuning/part.h"
#include "matcher/calibration/tuning/tuner.h"

namespace matcher {

struct Past {
  struct Figures {
    double matched = 0;  // Shares of those whose stays have ended in the log.
    double lost = 0;
    double mean_wait = 0;
    double p95_wait = 0;
  };

  std::string policy;  // The simple one whose replay is nearest to the log.
  BySide<Figures> logged;
  BySide<Figures> replayed;
  bool reproduced = false;
};

// Unset unless most rows of the log have outcomes.
absl::StatusOr<std::optional<Past>> ReplayThePast(const Part& part, const Grids& grids);

}  // namespace matcher
