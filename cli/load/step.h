// Offers a server one rate of unary Arrive calls, whether or not it keeps up.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "cli/client/connection.h"

namespace matcher::cli {

struct LoadPlan {
  double rate = 0;
  double seconds = 0;
  uint64_t max_in_flight = 0;
};

// Durations in seconds.
class Latencies {
 public:
  Latencies() = default;
  explicit Latencies(std::vector<float> seconds);

  uint64_t count() const { return sorted_.size(); }
  // Unset if there are too few samples for any to lie above that percentile.
  std::optional<double> Percentile(double percent) const;

 private:
  std::vector<float> sorted_;
};

struct LoadResult {
  // Of the calls that succeeded, from when each was due to be sent.
  Latencies latencies;
  // How late calls were sent, leaving out those that the bound on calls in flight held up.
  Latencies send_delays;
  uint64_t errors = 0;
  absl::Status first_error;
  // Due, but given up because sending had fallen far behind.
  uint64_t unsent = 0;
  double achieved_rate = 0;
  // The calls were not all answered in about the planned time, or over 1% failed.
  bool saturated = false;

  // Late sending explains at least half of a p99 that is over 2 ms.
  bool generator_behind() const;
};

// Sends on a Poisson schedule. Ends early once `stop` is set.
LoadResult OfferLoad(const Connection& connection, const LoadPlan& plan,
                     const std::function<v1::ArriveRequest()>& next_request,
                     const std::atomic<bool>& stop);

}  // namespace matcher::cli
