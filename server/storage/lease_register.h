#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"

namespace matcher::cluster {

// A compare-and-set register that all servers share. Thread-safe. While the store cannot commit, a
// call returns UNAVAILABLE within a second.
class LeaseRegister {
 public:
  struct Entry {
    std::string value;
    uint64_t revision = 0;  // 0 if it has no value.
  };

  virtual ~LeaseRegister() = default;

  virtual absl::StatusOr<Entry> Get() = 0;
  // ABORTED if `revision` is not the latest. After UNAVAILABLE it may or may not have happened.
  virtual absl::Status Set(const std::string& value, uint64_t revision) = 0;
};

}  // namespace matcher::cluster
