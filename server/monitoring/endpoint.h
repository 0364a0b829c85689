// The metrics port: /metrics for Prometheus, and the status page at /.
#pragma once

#include <functional>
#include <memory>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "server/monitoring/sources.h"
#include "server/security/address.h"

namespace matcher::server {

class MetricsEndpoint {
 public:
  // Decides whether to admit a request. `authorization` is "Bearer TOKEN", or empty.
  using Admit = std::function<absl::Status(absl::string_view authorization)>;

  // UNAVAILABLE if it cannot listen. What `sources` refers to must outlive the endpoint.
  static absl::StatusOr<std::unique_ptr<MetricsEndpoint>> Open(const Address& address,
                                                               Sources sources, Admit admit);

  virtual ~MetricsEndpoint() = default;
  virtual int port() const = 0;
};

}  // namespace matcher::server
