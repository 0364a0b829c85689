// Requests to NATS.
#pragma once

#include <nats/nats.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/nats/options.h"

namespace matcher::nats {

// For one thread. It reconnects by itself. No error shows a URL, since one may hold a password.
class Connection {
 public:
  // `urls` are separated by commas.
  static absl::StatusOr<std::shared_ptr<Connection>> Open(const std::string& urls,
                                                          const cluster::NatsOptions& options);
  Connection() = default;
  Connection(const Connection&) = delete;
  ~Connection();

  // Sends all before it waits for any. A reply that did not come is empty.
  std::vector<std::string> Request(const std::string& subject,
                                   const std::vector<std::string>& bodies);

 private:
  natsConnection* handle_ = nullptr;
  // Each reply comes to this prefix and its request's number.
  std::string inbox_;
  natsSubscription* replies_ = nullptr;
  uint64_t requests_ = 0;
};

}  // namespace matcher::nats
