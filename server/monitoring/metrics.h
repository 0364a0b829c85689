// Serves the meters to Prometheus. docs/operations.md lists the metrics.
#pragma once

#include <atomic>
#include <memory>

#include "absl/status/statusor.h"
#include "server/hosting/markets.h"
#include "server/hosting/meters.h"
#include "server/security/address.h"

namespace matcher::server {

// A scrape waits for no decision and no commit.
class MetricsEndpoint {
 public:
  // They must outlive the endpoint.
  struct Sources {
    const Markets& markets;
    const CallMeters& calls;
    const std::atomic<bool>& serving;
  };

  // UNAVAILABLE if it cannot listen.
  static absl::StatusOr<std::unique_ptr<MetricsEndpoint>> Open(const Address& address,
                                                               Sources sources);

  virtual ~MetricsEndpoint() = default;
  virtual int port() const = 0;
};

}  // namespace matcher::server
