// The table of methods, served over gRPC.
#pragma once

#include <memory>

#include "server/hosting/markets.h"
#include "server/rpc/methods.h"
#include "server/rpc/received.h"
#include "server/rpc/watch_feeder.h"
#include "server/transport/access.h"
#include "server/transport/watch_stream.h"

namespace grpc {
class Service;
}  // namespace grpc

namespace matcher::server {

class Service {
 public:
  // All must outlive the service.
  struct Parts {
    const Methods& methods;
    Markets& markets;
    WatchFeeder& feeder;
    Backlog& backlog;
    RequestBudget& requests;
    Access& access;
    cluster::Node* node;  // Null outside a cluster.
  };

  static std::unique_ptr<Service> Create(Parts parts);

  virtual ~Service() = default;
  virtual grpc::Service& grpc_service() = 0;
  // Ends watches with UNAVAILABLE, and arrival streams at their next request.
  virtual void Drain() = 0;
};

}  // namespace matcher::server
