#pragma once

#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"

namespace grpc {
class ClientContext;
}

namespace matcher::server {

// The metadata key that marks a forwarded call, which must not be forwarded again.
inline constexpr char kForwardedKey[] = "matcher-forwarded";

// Ends a call from outside its normal flow. It stays good after the call has ended.
class CallHandle {
 public:
  virtual ~CallHandle() = default;

  // The call's reads and writes fail, and the caller hears the reason. The call's reactions may run
  // on this very thread, so hold no lock that they take.
  virtual void End(const absl::Status& reason) const = 0;
};

// Who makes a call, whichever protocol brought it.
class Caller {
 public:
  virtual ~Caller() = default;

  // Whether another server of the cluster sent it.
  virtual bool forwarded() const = 0;
  // The authorization header, or empty.
  virtual absl::string_view authorization() const = 0;
  // Under mutual TLS, its certificate and then any intermediates, as PEM.
  virtual std::string certificates() const = 0;
  // A context for a call to a peer, with this call's deadline.
  virtual std::unique_ptr<grpc::ClientContext> NewPeerContext() const = 0;
  virtual std::shared_ptr<const CallHandle> NewHandle() const = 0;
};

}  // namespace matcher::server
