// Times the one call in which a market runs a batch. The input has a row for each buyer, then as
// many for sellers: 64 features for `dot`; value, latitude and longitude for `surplus`.
#include <string>
#include <utility>
#include <vector>

#include "bench/input.h"
#include "bench/usage.h"
#include "benchmark/benchmark.h"
#include "matcher/engine/engine.h"
#include "matcher/market.h"

namespace matcher::bench {
namespace {

constexpr double kWindow = 1;

absl::StatusOr<Market> FillMarket(const Utility& utility) {
  absl::StatusOr<Market> market =
      Market::Create({.utility = utility, .policy = Batch{.window = kWindow}});
  if (!market.ok()) return market;
  const auto* dot = std::get_if<DotUtility>(&utility);
  const size_t width = dot != nullptr ? dot->dimensions : 3;
  const size_t count = Input().size() / width;
  std::vector<Event> events;
  for (size_t i = 0; i < count; ++i) {
    const double* row = &Input()[i * width];
    Agent agent{.id = std::to_string(i), .side = i < count / 2 ? Side::kBuyer : Side::kSeller};
    if (dot != nullptr) {
      agent.features.assign(row, row + width);
    } else {
      agent.value = row[0];
      agent.location = Location{.latitude = row[1], .longitude = row[2]};
    }
    if (absl::Status status = market->Arrive(std::move(agent), 0, events); !status.ok())
      return status;
    events.clear();
  }
  return market;
}

void RunBatch(benchmark::State& state, const Utility& utility) {
  absl::StatusOr<Market> market = FillMarket(utility);
  absl::Status status = market.status();
  state.counters["peak_bytes_before"] = PeakResidentBytes();
  std::vector<Event> events;
  while (state.KeepRunning()) {
    if (status.ok()) status = market->AdvanceTime(kWindow, events);
    if (!status.ok()) state.SkipWithError(status.ToString().c_str());
  }
  double total = 0;
  double matches = 0;
  double approximate_matches = 0;
  for (const Event& event : events) {
    if (const auto* match = std::get_if<Matched>(&event.what)) {
      total += match->utility;
      ++matches;
      if (match->cause == MatchCause::kApproximateBatch) ++approximate_matches;
    }
  }
  if (market.ok()) state.counters["gap"] = internal::EngineOf(*market).batch_gap().value_or(-1);
  state.counters["total"] = total;
  state.counters["matches"] = matches;
  state.counters["approximate_matches"] = approximate_matches;
  state.counters["peak_bytes"] = PeakResidentBytes();
}
BENCHMARK_CAPTURE(RunBatch, dot, DotUtility{.dimensions = 64})->Iterations(1);
BENCHMARK_CAPTURE(RunBatch, surplus, SurplusUtility{.distance_cost = 4})->Iterations(1);

}  // namespace
}  // namespace matcher::bench
