// One JetStream stream, with a compare-and-set on each of its subjects.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <thread>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "server/cluster/nats/connection.h"

namespace matcher::nats {

using Clock = std::chrono::steady_clock;
using Deadline = Clock::time_point;

inline const absl::Status& StatusOf(const absl::Status& status) { return status; }
template <typename T>
const absl::Status& StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

// Repeats `attempt` while it is UNAVAILABLE and there is time.
template <typename Attempt>
std::invoke_result_t<Attempt> Persist(Deadline deadline, Attempt attempt) {
  constexpr std::chrono::milliseconds kPause(25);
  for (;;) {
    auto result = attempt();
    if (!absl::IsUnavailable(StatusOf(result)) || Clock::now() + 2 * kPause >= deadline)
      return result;
    std::this_thread::sleep_for(kPause);
  }
}

// Unique among all processes.
std::string NewToken();

struct Message {
  uint64_t sequence = 0;  // 0 if there is no such message.
  std::string headers;
  std::string body;
};

// Thread-safe. Each call persists until its deadline. Any read may be stale.
class Stream {
 public:
  enum class Kind { kLog, kBucket };

  // Its subjects are `prefix` and then a key.
  Stream(std::shared_ptr<Connection> connection, std::string name, std::string prefix)
      : connection_(std::move(connection)), name_(std::move(name)), prefix_(std::move(prefix)) {}

  absl::Status CreateIfMissing(Kind kind, int replicas, Deadline deadline) const;

  // The new message's sequence. ABORTED, with nothing stored, unless `expected` is the sequence of
  // the key's last message, or 0 for none. After UNAVAILABLE it may be stored, even later.
  absl::StatusOr<uint64_t> Publish(const std::string& key, uint64_t expected, std::string_view body,
                                   Deadline deadline) const;

  absl::StatusOr<Message> Last(const std::string& key, Deadline deadline) const;
  // For each sequence, the key's first message after it. The requests travel together.
  absl::StatusOr<std::vector<Message>> After(const std::string& key,
                                             const std::vector<uint64_t>& sequences,
                                             Deadline deadline) const;
  // Those that have a message.
  absl::StatusOr<std::vector<std::string>> Keys(Deadline deadline) const;

  // Removes the key's messages up to and including `sequence`.
  absl::Status Purge(const std::string& key, uint64_t sequence, Deadline deadline) const;

 private:
  std::string Api(const char* operation) const;

  std::shared_ptr<Connection> connection_;
  std::string name_;
  std::string prefix_;
};

}  // namespace matcher::nats
