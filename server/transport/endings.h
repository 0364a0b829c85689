// Ends a call from outside its normal flow: from another thread, or when memory runs out.
#pragma once

#include <memory>
#include <new>
#include <system_error>

#include "absl/status/status.h"
#include "grpc/grpc.h"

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

// A reference to a call, which stays good after its handler has ended.
class CallHandle {
 public:
  explicit CallHandle(grpc_call* call) : call_(call, grpc_call_unref) { grpc_call_ref(call); }

  // As ServerContext::TryCancel, but the caller hears the reason. The call's reactions may run on
  // this very thread, so hold no lock that they take.
  void End(const absl::Status& reason) const {
    char message[256] = {};
    reason.message().copy(message, sizeof(message) - 1);
    grpc_call_cancel_with_status(call_.get(), static_cast<grpc_status_code>(reason.code()), message,
                                 nullptr);
  }

 private:
  std::unique_ptr<grpc_call, void (*)(grpc_call*)> call_;
};

}  // namespace matcher::server
