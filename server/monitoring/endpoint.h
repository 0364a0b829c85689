// The metrics port: /metrics for Prometheus, and the status page at /.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "server/monitoring/sources.h"
#include "server/security/address.h"

namespace matcher::server {

class MetricsEndpoint {
 public:
  // UNAVAILABLE if it cannot listen. What `sources` refers to must outlive the endpoint.
  static absl::StatusOr<std::unique_ptr<MetricsEndpoint>> Open(const Address& address,
                                                               Sources sources);

  virtual ~MetricsEndpoint() = default;
  virtual int port() const = 0;
};

}  // namespace matcher::server
