// Reads one JetStream stream. Only its leader answers, since another replica may be behind.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "server/storage/nats/connection.h"

namespace matcher::nats {

struct Message {
  uint64_t sequence = 0;  // 0 if there is no such message.
  std::string body;
};

// For one thread. Each call retries for long enough to outlast a leader election, and returns
// NOT_FOUND if the stream does not exist.
class Stream {
 public:
  // Its subjects are `prefix` and then a key.
  Stream(std::shared_ptr<Connection> connection, std::string name, std::string prefix)
      : connection_(std::move(connection)), name_(std::move(name)), prefix_(std::move(prefix)) {}

  const std::string& name() const { return name_; }

  // It grows with each write.
  absl::StatusOr<uint64_t> LastSequence() const;
  // How many messages each key has, of the keys that match `filter`.
  absl::StatusOr<std::map<std::string, uint64_t>> Counts(const std::string& filter) const;
  // Passes `visit` each of the key's messages once, in any order. DATA_LOSS if NATS cannot find
  // all.
  absl::Status ForEach(const std::string& key,
                       absl::FunctionRef<absl::Status(const Message&)> visit) const;

 private:
  std::string Api(const char* operation) const;

  std::shared_ptr<Connection> connection_;
  std::string name_;
  std::string prefix_;
};

}  // namespace matcher::nats
