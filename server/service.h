// MatcherService over gRPC. Every call enters here, so checks that apply to all belong here.
#pragma once

#include <memory>

#include "server/dispatcher.h"
#include "server/markets.h"

namespace grpc {
class Service;
}

namespace matcher::server {

class Service {
 public:
  // Both must outlive it.
  static std::unique_ptr<Service> Create(Markets& markets, Dispatcher& dispatcher);

  virtual ~Service() = default;
  virtual grpc::Service& grpc_service() = 0;
  // Ends watches with UNAVAILABLE, and arrival streams at their next request.
  virtual void Drain() = 0;
};

}  // namespace matcher::server
