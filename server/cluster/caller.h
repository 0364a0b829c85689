#pragma once

#include <memory>

#include "absl/strings/string_view.h"

namespace grpc {
class ClientContext;
}

namespace matcher::cluster {

// The metadata key that marks a forwarded call, which must not be forwarded again.
inline constexpr char kForwardedKey[] = "matcher-forwarded";

// What forwarding needs to know about a call, whichever protocol brought it.
class Caller {
 public:
  virtual ~Caller() = default;

  // Whether another server of the cluster sent it.
  virtual bool forwarded() const = 0;
  // The authorization header, or empty.
  virtual absl::string_view authorization() const = 0;
  // A context for a call to a peer, with this call's deadline. It is cancelled with this call.
  virtual std::unique_ptr<grpc::ClientContext> NewPeerContext() const = 0;
};

}  // namespace matcher::cluster
