// Grows one pool to a million, and measures each decision and the memory. Run one case a process.
#include <benchmark/benchmark.h>
#include <malloc.h>

#include <algorithm>
#include <string>
#include <vector>

#include "bench/usage.h"
#include "matcher/base/random.h"
#include "matcher/market.h"

namespace matcher::bench {
namespace {

constexpr size_t kAgents = 1'000'000;

constexpr int kPasses = 3;

// Fills in each arrival's time. False if one was refused.
bool TimeArrivals(size_t dimensions, std::vector<double>& seconds) {
  const Utility utility =
      dimensions > 0 ? Utility(DotUtility{}) : SurplusUtility{.distance_cost = 4};
  Market market = Market::Create({.utility = utility}).value();
  std::vector<Event> events;
  Random random(1);
  for (size_t count = 0; count < kAgents; ++count) {
    Agent agent{.id = "seller-" + std::to_string(count),
                .side = Side::kSeller,
                .features = std::vector<float>(dimensions),
                .ttl = 60 + random.Exponential()};
    for (float& feature : agent.features) feature = static_cast<float>(random.Uniform() - 0.5);
    if (dimensions == 0) agent.location = {40 + random.Uniform(), -74 + random.Uniform()};
    events.clear();
    const double start = ThreadSeconds();
    if (!market.Arrive(std::move(agent), 0, events).ok()) return false;
    seconds[count] = ThreadSeconds() - start;
  }
  return true;
}

// The argument is the number of features; 0 gives locations. A pause from a rehash or a copy recurs
// at the same arrival in every pass, whereas a pause caused by the machine does not.
void Grow(benchmark::State& state) {
  std::vector<double> seconds(kAgents);
  std::vector<double> least(kAgents, kNever);
  const double bytes_before = PeakResidentBytes();
  for (auto _ : state) {
    if (!TimeArrivals(static_cast<size_t>(state.range(0)), seconds))
      return state.SkipWithError("an arrival was refused");
    malloc_trim(0);  // So that the next pass has the same page faults.
    for (size_t i = 0; i < kAgents; ++i) least[i] = std::min(least[i], seconds[i]);
    if (state.counters.contains("max_seconds")) continue;
    state.counters["bytes_per_agent"] = (PeakResidentBytes() - bytes_before) / kAgents;
    std::ranges::sort(seconds);
    state.counters["p999_seconds"] = seconds[kAgents - kAgents / 1000];
    state.counters["max_seconds"] = seconds.back();
  }
  state.counters["max_recurring_seconds"] = std::ranges::max(least);
  // Times an empty loop, to show the pauses that the machine itself causes.
  for (double& idle : seconds) {
    const double start = ThreadSeconds();
    idle = ThreadSeconds() - start;
  }
  state.counters["max_idle_seconds"] = std::ranges::max(seconds);
}
BENCHMARK(Grow)->Arg(0)->Arg(16)->Arg(64)->Iterations(kPasses);

}  // namespace
}  // namespace matcher::bench

BENCHMARK_MAIN();
