// Removes the messages that markets no longer need, one by one, since a purge is not safe.
#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <string>

#include "absl/status/statusor.h"
#include "server/base/scheduler.h"
#include "server/storage/nats/stream.h"

namespace matcher::nats {

// Thread-safe. What a failure or its end leaves goes with the market's next trim. `stream` must
// outlive it.
class Sweeper {
 public:
  explicit Sweeper(const Stream& stream);

  // Removes the key's messages before the sequence `keep`, in the background.
  void Later(const std::string& key, uint64_t keep);
  // The same, but if they are few, they are gone when it returns.
  void Now(const std::string& key, uint64_t keep);

 private:
  // True if none is left.
  absl::StatusOr<bool> RemoveSome(const std::string& key, uint64_t keep) const;
  void Continue(const std::string& key);

  const Stream& stream_;
  std::mutex mutex_;
  std::map<std::string, uint64_t> bounds_;
  server::Scheduler scheduler_;
};

}  // namespace matcher::nats
