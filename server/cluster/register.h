#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"

namespace matcher::cluster {

// One replicated value that changes only by compare-and-set. Thread-safe. Without a quorum, a call
// is UNAVAILABLE within a second.
class Register {
 public:
  struct Entry {
    std::string value;
    uint64_t revision = 0;  // 0 if it was never set.
  };

  virtual ~Register() = default;

  // It may be stale; a Set that succeeds proves that it was not.
  virtual absl::StatusOr<Entry> Get() = 0;
  // ABORTED unless `revision` is the latest. After UNAVAILABLE it may or may not have happened.
  virtual absl::Status Set(const std::string& value, uint64_t revision) = 0;
};

}  // namespace matcher::cluster
