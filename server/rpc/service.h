// MatcherService over gRPC. Every call enters here, so checks that apply to all belong here.
#pragma once

#include <memory>
#include <optional>

#include "server/hosting/markets.h"
#include "server/hosting/meters.h"
#include "server/rpc/watch_feeder.h"
#include "server/security/tokens.h"

namespace grpc {
class ServerContextBase;
class Service;
}  // namespace grpc

namespace matcher::cluster {
class Node;
}

namespace matcher::server {

class Service {
 public:
  // The first three must outlive it; `node` is null outside a cluster. Without tokens, every call
  // is allowed.
  static std::unique_ptr<Service> Create(Markets& markets, WatchFeeder& feeder, cluster::Node* node,
                                         std::optional<Tokens> tokens);

  virtual ~Service() = default;
  virtual grpc::Service& grpc_service() = 0;
  virtual const CallMeters& meters() const = 0;
  virtual absl::Status Authorize(const grpc::ServerContextBase& context, Role needed) const = 0;
  // Only for a service that has tokens. Calls that are in progress go on.
  virtual void ReplaceTokens(Tokens tokens) = 0;
  // Ends watches with UNAVAILABLE, and arrival streams at their next request.
  virtual void Drain() = 0;
};

}  // namespace matcher::server
