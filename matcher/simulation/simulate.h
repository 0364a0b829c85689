// Measures policies in the paper's market, by driving the real Market with Poisson arrivals.
//
// Arrivals and patience depend only on the seed and the run, so all policies meet the same agents
// and can be compared run by run. Intervals are Student's, at 95%, over runs. Fewer than ten runs
// are each cut into periods. synthetic.h explains how utilities are drawn.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/config.h"
#include "matcher/statistics/interval.h"
#include "matcher/theory/distribution/distribution.h"

namespace matcher {

struct SimulationPlan {
  double duration = 0;  // Of each run, with its warm-up.
  double warmup = 0;
  size_t runs = 10;
  uint64_t seed = 1;
  size_t threads = 0;  // 0 is one for each core. The results do not depend on it.
  // Gives every pair its own utility, even for a policy that does not need it.
  bool pair_utilities = false;
  Costs costs;
  // Called now and then, from any thread.
  std::function<void(double fraction)> progress;
};

struct SimulatedSide {
  double abandoned_fraction = 0;
  double mean_wait = 0;
  double pool = 0;  // The mean number waiting.
};

struct Simulated {
  double utility_rate = 0;
  Interval utility_rate_interval;
  double net_utility_rate = 0;  // Less the costs.
  // The gain over the first policy on the same arrivals, as a share of that policy's rate. Unset if
  // that rate is 0.
  std::optional<MeanEstimate> gain;
  double match_rate = 0;
  BySide<SimulatedSide> sides;
  bool approximate = false;  // Some batch was too large to solve exactly.
};

// Long enough for the pools to turn over many times, and for some 100,000 arrivals.
double DefaultDuration(const MarketModel& model);
// The longer of the two sides' mean patience, leaving out a side that never abandons.
double LongestPatience(const MarketModel& model);

absl::Status CheckSimulation(const MarketModel& model, std::span<const Policy> policies,
                             const SimulationPlan& plan);

// One result for each policy. Memory does not grow with the duration.
absl::StatusOr<std::vector<Simulated>> Simulate(const MarketModel& model,
                                                std::span<const Policy> policies,
                                                const SimulationPlan& plan);

}  // namespace matcher
