// Ends a call when memory runs out.
#pragma once

#include <new>
#include <system_error>

#include "absl/status/status.h"

namespace matcher::server {

// UNAVAILABLE, since a write may have happened. Copying it allocates nothing, and nor does ToGrpc,
// as its message is short.
inline const absl::Status kOutOfMemory = absl::UnavailableError("out of memory");

// Returns the status of `work`, or kOutOfMemory if it fails to allocate memory or start a thread.
template <typename Work>
absl::Status CatchOutOfMemory(Work work) {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return kOutOfMemory;
  } catch (const std::system_error&) {
    return kOutOfMemory;
  }
}

}  // namespace matcher::server
