// Serves MatcherService over gRPC and HTTP, with health and reflection. docs/api.md gives the
// guarantees.
//
//   absl::StatusOr<std::unique_ptr<Server>> server = Server::Start({.listen = "127.0.0.1:0"});
//   std::cout << (*server)->address();
//   (*server)->Shutdown();
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/v1/matcher.pb.h"
#include "server/hosting/options.h"
#include "server/security/exposure.h"
#include "server/storage/journal.h"
#include "server/storage/lease_register.h"

namespace matcher {

// gRPC polls on threads of its own, and aborts if it cannot start them.
inline constexpr int kMinThreads = 8;

struct ClusterOptions {
  // Null for a single server. With it, the journal must be shared.
  std::shared_ptr<cluster::LeaseRegister> leases;
  // HOST:PORT, where the other servers reach this one. Empty takes the address that it listens on.
  std::string advertise;
  // PEM: who signs the other servers' certificates. Empty takes those that sign clients', if any,
  // or else the system's.
  std::string peer_authorities;
};

struct ServerOptions {
  // HOST:PORT. Port 0 takes a free one.
  std::string listen = "127.0.0.1:50051";
  // HOST:PORT for the same service in the Connect protocol, or empty for none.
  std::string http;
  // Created before the first call is taken, or updated if they have changed since the last start.
  std::vector<v1::MarketConfig> markets;
  // Null keeps everything in memory.
  std::shared_ptr<Journal> journal;
  HostingOptions hosting;
  // How long Shutdown waits for calls and streams to end before it cancels them.
  double drain_seconds = 2;
  SecurityOptions security;
  // HOST:PORT for Prometheus and the status page, or empty for none.
  std::string metrics;
  ClusterOptions cluster;
  // Gets lines about refused calls, from any thread. If it is null, they go to standard error.
  std::function<void(const std::string&)> log_refusal;
};

class Server {
 public:
  // Returns once every market of the journal is loaded and the port is open. INVALID_ARGUMENT for
  // a bad option or config, UNAVAILABLE if it cannot listen, DATA_LOSS for a damaged journal.
  static absl::StatusOr<std::unique_ptr<Server>> Start(ServerOptions options);

  // Shuts down.
  ~Server();

  // HOST:PORT, with the port that it took.
  const std::string& address() const;
  // The same for HTTP and for metrics, or empty.
  const std::string& http_address() const;
  const std::string& metrics_address() const;

  // Takes new certificates and tokens, and ends the streams and watches that they no longer allow.
  // It drops no connection, and cannot turn TLS or tokens on or off.
  absl::Status ReplaceSecurity(const SecurityOptions& security,
                               const std::string& peer_authorities);

  // Turns health to not serving, takes no new work, and returns once what was taken is answered.
  // Any thread may call it, more than once, but not a signal handler.
  void Shutdown();

 private:
  struct Parts;
  explicit Server(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace matcher
