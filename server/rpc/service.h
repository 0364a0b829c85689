// MatcherService over gRPC. Every call enters here, so checks that apply to all belong here.
#pragma once

#include <memory>

#include "server/hosting/markets.h"
#include "server/hosting/meters.h"
#include "server/rpc/received.h"
#include "server/rpc/watch_feeder.h"
#include "server/transport/access.h"
#include "server/transport/watch_stream.h"

namespace grpc {
class Service;
}  // namespace grpc

namespace matcher::cluster {
class Node;
}

namespace matcher::server {

class Service {
 public:
  // All must outlive the service.
  struct Parts {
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
  virtual const CallMeters& meters() const = 0;
  // Ends watches with UNAVAILABLE, and arrival streams at their next request.
  virtual void Drain() = 0;
};

}  // namespace matcher::server
