// What a server counts. Recording takes no lock and allocates nothing.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "matcher/agent.h"
#include "matcher/event.h"
#include "matcher/host.h"
#include "matcher/trial/result.h"

namespace matcher::server {

// The upper ends of buckets, in seconds.
inline constexpr std::array kLatencyBounds = {1e-5, 2.5e-5, 5e-5,  1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3,
                                              5e-3, 0.01,   0.025, 0.05, 0.1,    0.25, 1.0,  5.0};
inline constexpr std::array kWaitBounds = {0.0,   1.0,   5.0,   15.0,   30.0,    60.0,
                                           120.0, 300.0, 900.0, 3600.0, 86'400.0};

template <const auto& kBounds, typename Count, typename Sum>
struct Histogram {
  void Add(double value) {
    ++counts[std::ranges::lower_bound(kBounds, value) - kBounds.begin()];
    sum += value;
  }

  std::array<Count, kBounds.size() + 1> counts{};  // The last is for all beyond the bounds.
  Sum sum{};
};

// Thread-safe.
using Latencies = Histogram<kLatencyBounds, std::atomic<uint64_t>, std::atomic<double>>;

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

// The metrics of one RPC method. Thread-safe.
struct CallMeter {
  static constexpr size_t kCodes = static_cast<size_t>(absl::StatusCode::kUnauthenticated) + 1;

  // Only successes count towards the latencies, since quick refusals would make them look better.
  void Record(const absl::Status& status, const Stopwatch& stopwatch);
  void CountRefusal(const absl::Status& status);

  Latencies latencies;
  std::array<std::atomic<uint64_t>, kCodes> refusals{};
  std::function<void(const absl::Status&)> on_refusal;  // It must not throw.
};

// By the RPC's name.
using CallMeters = std::map<std::string, CallMeter>;

// What one market has decided in this process.
struct Tally {
  struct OfSide {
    // Read from the market, not counted from events, so it includes recovered agents.
    uint64_t waiting = 0;
    uint64_t arrived = 0;
    uint64_t activated = 0;
    uint64_t withdrawn = 0;
    uint64_t expired = 0;
    Histogram<kWaitBounds, uint64_t, double> waits;  // From taking part to the match.
  };

  void Add(const Event& event);

  std::shared_ptr<const MarketConfig> config;
  BySide<OfSide> sides;
  uint64_t matches = 0;
  uint64_t rechecked_matches = 0;
  double start_delay = 0;  // From each match to its start_time, summed.
  uint64_t declines = 0;
  uint64_t timeouts = 0;
  uint64_t open_offers = 0;  // Read from the market, like `waiting`.
  double utility = 0;
  std::optional<double> batch_gap;  // As Engine::batch_gap.
  uint64_t late_solves = 0;         // Adaptive solves that were not ready in time.
  std::optional<host::Learning> learning;
  std::shared_ptr<const TrialResult> trial;  // As of the start of this period.
  int64_t trial_period = 0;
};

}  // namespace matcher::server
