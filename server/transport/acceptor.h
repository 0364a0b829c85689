#pragma once

#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "server/security/address.h"

namespace matcher::server {

// Accepts TCP connections on a thread of its own. gRPC's listener would stop for good the first
// time that file descriptors ran out.
class Acceptor {
 public:
  // Listens on every address that the host has. UNAVAILABLE if it cannot.
  static absl::StatusOr<std::unique_ptr<Acceptor>> Listen(const Address& address);
  ~Acceptor();

  int port() const { return port_; }
  // `take` gets a listening socket and a new connection, which is then its to close.
  void Start(std::function<void(int listener, int connection)> take,
             std::function<void(const absl::Status&)> warn);
  // Closes the port.
  void Stop();

 private:
  Acceptor() = default;
  void Work(const std::function<void(int, int)>& take,
            const std::function<void(const absl::Status&)>& warn) const;

  std::vector<int> listeners_;
  int port_ = 0;
  int stop_pipe_[2] = {-1, -1};
  std::thread thread_;
};

}  // namespace matcher::server
