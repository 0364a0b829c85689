// Grows one pool to a million, and measures each decision and the memory. Run one case a process.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <ctime>
#include <string>
#include <vector>

#include "bench/memory.h"
#include "matcher/base/random.h"
#include "matcher/market.h"

namespace matcher::bench {
namespace {

constexpr size_t kAgents = 1'000'000;

// With page faults, but without the time that other processes take.
double ThreadSeconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

// The argument is the number of features; 0 gives locations.
void Grow(benchmark::State& state) {
  const auto dimensions = static_cast<size_t>(state.range(0));
  const Utility utility =
      dimensions > 0 ? Utility(DotUtility{}) : SurplusUtility{.distance_cost = 4};
  Market market = Market::Create({.utility = utility}).value();
  std::vector<double> seconds(kAgents);
  std::vector<Event> events;
  Random random(1);
  const double bytes_before = PeakResidentBytes();
  size_t count = 0;
  for (auto _ : state) {
    Agent agent{.id = "seller-" + std::to_string(count),
                .side = Side::kSeller,
                .features = std::vector<float>(dimensions),
                .ttl = 60 + random.Exponential()};
    for (float& feature : agent.features) feature = static_cast<float>(random.Uniform() - 0.5);
    if (dimensions == 0) agent.location = {40 + random.Uniform(), -74 + random.Uniform()};
    events.clear();
    const double start = ThreadSeconds();
    if (!market.Arrive(std::move(agent), 0, events).ok())
      state.SkipWithError("an arrival was refused");
    seconds[count++] = ThreadSeconds() - start;
  }
  state.counters["bytes_per_agent"] = (PeakResidentBytes() - bytes_before) / kAgents;
  std::sort(seconds.begin(), seconds.end());
  state.counters["p999_seconds"] = seconds[kAgents - kAgents / 1000];
  state.counters["max_seconds"] = seconds.back();
}
BENCHMARK(Grow)->Arg(0)->Arg(16)->Arg(64)->Iterations(kAgents);

}  // namespace
}  // namespace matcher::bench

BENCHMARK_MAIN();
