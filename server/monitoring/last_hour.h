// The meters of the last hour, for the status page.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "server/monitoring/sources.h"

namespace matcher::server {

// One sample of a market's meters, or of their sum over all markets. Every figure except the pool
// sizes is cumulative, so two readings give the rates between them.
struct Reading {
  enum Figure : uint8_t {
    kWaiting = 0,
    kArrived = 2,
    kAbandoned = 4,
    kWaitSum = 6,
    kMatches = 8,
    kUtility,
    kFigures
  };

  // The figures before kMatches have one value for each side.
  double of(Figure figure, Side side = Side::kBuyer) const {
    return figures[figure + static_cast<int>(side)];
  }

  double time = 0;
  std::array<double, kFigures> figures{};
};

struct LatencyReading {
  double time = 0;
  std::array<uint64_t, kLatencyBounds.size() + 1> counts{};  // Of the calls that decide.
};

struct Readings {
  std::map<std::string, Reading> markets;
  LatencyReading latencies;
};

Readings TakeReadings(const Sources& sources);

// Thread-safe. The more markets there are, the fewer readings it keeps of each.
class LastHour {
 public:
  static constexpr double kSeconds = 3600;
  static constexpr size_t kMaxReadings = 300'000;  // Of all markets together, up to 20,000 of them.

  void Add(const Readings& readings, double time);

  // Oldest first. An empty name gives the sum of all markets.
  std::vector<Reading> Of(const std::string& market) const;
  std::vector<LatencyReading> latencies() const;

 private:
  struct Trace {
    std::deque<Reading> kept;
    Reading latest;
  };

  mutable std::mutex mutex_;
  std::map<std::string, Trace> markets_;
  std::deque<Reading> sum_;
  std::deque<LatencyReading> latencies_;
};

}  // namespace matcher::server
