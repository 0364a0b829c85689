// Requests to NATS, over a connection that mends itself.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/nats/options.h"

namespace matcher::nats {

// Messages that wait to be looked at. It keeps a few, and drops any more.
class Inbox {
 public:
  virtual ~Inbox() = default;

  // Takes the oldest message, and gives these headers of it, empty where it has none. Never waits.
  virtual std::optional<std::vector<std::string>> Take(const std::vector<const char*>& headers) = 0;
  // Whether its connection has ended, so that no more will come.
  virtual bool closed() const { return false; }
};

// Thread-safe. No error shows a URL, since one may hold a password.
class Connection {
 public:
  using Headers = std::vector<std::pair<const char*, std::string>>;

  struct Reply {
    std::string body;
    std::string sequence;  // Its Nats-Sequence header, if it has one.
  };

  // UNAVAILABLE if trying again may help.
  static absl::StatusOr<std::shared_ptr<Connection>> Open(const cluster::NatsOptions& options);
  virtual ~Connection() = default;

  // After UNAVAILABLE the request may or may not have arrived.
  virtual absl::StatusOr<std::string> Request(const std::string& subject, const Headers& headers,
                                              std::string_view body,
                                              std::chrono::milliseconds timeout) = 0;
  // Sends all before it waits for any. A reply that did not come is empty.
  virtual std::vector<Reply> RequestAll(const std::string& subject,
                                        const std::vector<std::string>& bodies,
                                        std::chrono::milliseconds timeout) = 0;
  // What is published on the subject from now on.
  virtual absl::StatusOr<std::unique_ptr<Inbox>> Subscribe(const std::string& subject) = 0;
};

}  // namespace matcher::nats
