// What a commit outlives under PostgreSQL's present settings.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/status.h"

namespace matcher::postgres {

class Rows;

struct Durability {
  // Any role may run it.
  static const char kQuery[];
  explicit Durability(const Rows& answer);

  // FAILED_PRECONDITION if a power cut or a promotion could lose a commit.
  absl::Status Check() const;
  // What an acknowledgement means, as a sentence.
  std::string Promise() const;

  uint64_t backend;  // The id of the process that answered.
  bool fsync;
  std::string synchronous_commit;
  bool waits_for_standby;
  uint64_t standbys;
  uint64_t asynchronous_standbys;  // 0 if the role may not see that.
};

}  // namespace matcher::postgres
