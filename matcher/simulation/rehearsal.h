// Replays the same rows under many policies, in a fraction of the time. It checks and packs each
// agent once, and then uses a market's pools, rules and batches without its commands and events.
#pragma once

#include <memory>
#include <optional>

#include "matcher/config.h"
#include "matcher/simulation/replay.h"

namespace matcher {

// It refers to the scenario and the config, and serves one thread.
class Rehearsal {
 public:
  virtual ~Rehearsal() = default;

  // Null unless agents only arrive, match and leave, and a market would take them all.
  static std::unique_ptr<Rehearsal> Create(const Scenario& scenario, RowRange rows,
                                           const MarketConfig& config);

  // What Replay gives under this policy, unpaused. Unset if the policy is invalid, or makes last
  // calls.
  virtual std::optional<Replayed> Play(const Policy& policy) = 0;
};

}  // namespace matcher
