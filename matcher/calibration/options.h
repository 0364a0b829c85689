#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "matcher/agent.h"

namespace matcher {

// Later versions may add kinds.
enum class PolicyKind : uint8_t {
  kGreedy,
  kPopulation,
  kUtility,
  kBatchRandom,
  kBatch,
  kLastCall,
  kPriced,
  kAdaptive,
  kPlan
};

// What a recommendation rests on.
enum class Basis : uint8_t {
  kMeasured,
  kAssumed,     // Partly on what the log cannot show.
  kUnsupported  // Replay does not reproduce the log, so no gain is stated.
};

struct CalibrationOptions {
  // The kinds to choose from. Empty means all but batch-random, which a batch always beats.
  // Last-call is tried only if the server will know deadlines, and plan only on a log with ready
  // times. If no kind earns as much as greedy, the result is greedy.
  std::vector<PolicyKind> policies;
  // Each limit holds for each side. The wait is the 95th percentile, in seconds.
  std::optional<double> max_abandoned;
  std::optional<double> max_wait;
  // The platform knows each agent's patience when it arrives, and passes it as the ttl.
  bool deadlines_known = false;
  uint64_t seed = 1;
  // 0 is one for each core. The result does not depend on it. A custom utility is called from
  // all of them at once.
  size_t threads = 0;
  // Called now and then, from any of those threads.
  std::function<void(std::string_view activity, double fraction)> progress;
  // The mean of an exponential patience, for each side whose patience the log does not show.
  BySide<std::optional<double>> patience;
  // Overrides `max_abandoned` for sellers.
  std::optional<double> max_abandoned_sellers;
  // A matched seller comes back after the buyer's duration. With `speed`, in km/h, the time to
  // reach the buyer is added.
  bool sellers_return = false;
  std::optional<double> speed;
};

}  // namespace matcher
