// One JetStream stream, used only in ways that keep the replicas of nats-server 2.9 alike.
//
// No write may fail once it is ordered, as one with a message id or an expected sequence of 0 can:
// a replica that restarts miscounts those, and shifts its sequences. Nothing is purged: a replica
// that restarts replays the purge of one subject as a purge of them all.
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/nats/connection.h"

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

struct Message {
  uint64_t sequence = 0;  // 0 if there is no such message.

  std::string body;
};

// Thread-safe. Each call but Publish persists until its deadline. A read may be behind.
class Stream {
 public:
  // A bucket keeps each key's last message, for some minutes.
  enum class Kind { kLog, kBucket };

  // Its subjects are `prefix` and then a key.
  Stream(std::shared_ptr<Connection> connection, std::string name, std::string prefix)
      : connection_(std::move(connection)), name_(std::move(name)), prefix_(std::move(prefix)) {}

  // The same stream, but only its leader answers After.
  Stream AtLeader() const {
    Stream stream = *this;
    stream.leader_only_ = true;
    return stream;
  }

  absl::Status CreateIfMissing(Kind kind, int replicas, Deadline deadline) const;

  // The new message's sequence. ABORTED, with nothing stored, if `expected` is neither 0 nor the
  // sequence of the key's last message. JetStream checks that before it orders the write, so
  // writers who race can all pass. After UNAVAILABLE it may be stored, even later.
  absl::StatusOr<uint64_t> Publish(const std::string& key, uint64_t expected, std::string_view body,
                                   Deadline deadline) const;

  absl::StatusOr<Message> Last(const std::string& key, Deadline deadline) const;
  // For each sequence, the key's first message after it. The requests travel together.
  absl::StatusOr<std::vector<Message>> After(const std::string& key,
                                             const std::vector<uint64_t>& sequences,
                                             Deadline deadline) const;
  // How many messages each key has, if any.
  absl::StatusOr<std::map<std::string, uint64_t>> Counts(Deadline deadline) const;

  // Removes those that are there, in any order.
  absl::Status Remove(const std::vector<uint64_t>& sequences, Deadline deadline) const;

 private:
  friend class Publisher;

  std::string Api(const char* operation) const;

  bool leader_only_ = false;
  std::shared_ptr<Connection> connection_;
  std::string name_;
  std::string prefix_;
};

// Publishes to one key, and learns which message each write came to follow. Not thread-safe.
class Publisher {
 public:
  struct Receipt {
    uint64_t sequence = 0;
    // The key's message before it, or 0 if there was none. Unset if JetStream's notice was lost.
    std::optional<uint64_t> follows;
  };

  // `stream` must outlive it.
  Publisher(const Stream& stream, std::string key) : stream_(stream), key_(std::move(key)) {}

  // As Stream::Publish.
  absl::StatusOr<Receipt> Publish(uint64_t expected, std::string_view body, Deadline deadline);

 private:
  const Stream& stream_;
  const std::string key_;
  std::unique_ptr<Inbox> notices_;
};

}  // namespace matcher::nats
