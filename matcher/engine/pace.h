// How a server keeps one call from holding a market for long.
#pragma once

#include <cstdint>

#include "absl/status/status.h"

namespace matcher::internal {

// Due work is done in small steps, and the engine asks its pace before each.
class Pace {
 public:
  virtual ~Pace() = default;

  // True ends the call with Behind().
  virtual bool IsSpent() = 0;
};

// What a paced call returns if it has done only part of the work that comes before it. The call
// itself has had no effect, and can be made again.
inline absl::Status Behind() { return absl::CancelledError(""); }
inline bool IsBehind(const absl::Status& status) { return absl::IsCancelled(status); }

// The looks that are due and not yet made, which events and snapshots do not show. These numbers
// are stored.
enum class Unfinished : uint8_t {
  kNothing = 0,
  kTimers = 1,  // Last calls, and those of agents past max_wait.
  kRematch = 2,
};

}  // namespace matcher::internal
