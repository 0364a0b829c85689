#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"

namespace matcher::cluster {

// One replicated value. Thread-safe. Without a quorum, a call
// is UNAVAILABLE within a second.
class LeaseRegister {
 public:
  struct Entry {
    std::string value;
    uint64_t revision = 0;  // 0 if it has no value.
  };

  virtual ~LeaseRegister() = default;

  // It may be stale.
  virtual absl::StatusOr<Entry> Get() = 0;
  // ABORTED if `revision` is not the latest. Writers who race can all succeed, and then the last
  // wins. After UNAVAILABLE it may or may not have happened.
  virtual absl::Status Set(const std::string& value, uint64_t revision) = 0;
};

}  // namespace matcher::cluster
