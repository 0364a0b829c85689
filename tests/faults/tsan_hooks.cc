// Linked into every program by --config=tsan. Debian's gRPC and Abseil are not instrumented, so
// ThreadSanitizer cannot see how they hand work between threads, and would call each handover a
// race. The functions here stand in front of theirs and declare the order that they guarantee.
//
// A suppression of the form "race:libgrpc" would not do: it matches any frame, and gRPC is at the
// bottom of every handler's stack.

#include <dlfcn.h>
#include <grpc/grpc.h>
#include <grpcpp/support/server_callback.h>
#include <sanitizer/tsan_interface.h>
#include <sched.h>

#include <atomic>

#include "absl/time/time.h"

// Declares Name as a stand-in for the library's function, which Next##Name() gives.
#define MATCHER_INTERPOSE(Result, Name, symbol, ...)                                      \
  Result Name(__VA_ARGS__) asm(symbol);                                                   \
  static auto Next##Name() {                                                              \
    static const auto next = reinterpret_cast<decltype(&Name)>(dlsym(RTLD_NEXT, symbol)); \
    return next;                                                                          \
  }

#define MATCHER_ABSL(mangled) "_ZN4absl7debian3" mangled

namespace matcher::tsan {

MATCHER_INTERPOSE(void, Lock, MATCHER_ABSL("5Mutex4LockEv"), void*)
MATCHER_INTERPOSE(bool, TryLock, MATCHER_ABSL("5Mutex7TryLockEv"), void*)
MATCHER_INTERPOSE(void, Unlock, MATCHER_ABSL("5Mutex6UnlockEv"), void*)
MATCHER_INTERPOSE(void, Wait, MATCHER_ABSL("7CondVar4WaitEPNS0_5MutexE"), void*, void*)
MATCHER_INTERPOSE(bool, WaitUntil,
                  MATCHER_ABSL("7CondVar16WaitWithDeadlineEPNS0_5MutexENS0_4TimeE"), void*, void*,
                  absl::Time)
MATCHER_INTERPOSE(void, Unref, MATCHER_ABSL("6Status15UnrefNonInlinedEm"), void*)
MATCHER_INTERPOSE(grpc_call_error, StartBatch, "grpc_call_start_batch", grpc_call*, const grpc_op*,
                  size_t, void*, void*)
MATCHER_INTERPOSE(grpc_event, TakeEvent, "grpc_completion_queue_next", grpc_completion_queue*,
                  gpr_timespec, void*)
MATCHER_INTERPOSE(void, EndCall, "_ZN4grpc8internal18ServerCallbackCall14ScheduleOnDoneEb",
                  grpc::internal::ServerCallbackCall*, bool)
MATCHER_INTERPOSE(void, CancelCall,
                  "_ZN4grpc8internal18ServerCallbackCall12CallOnCancelEPNS0_13ServerReactorE",
                  grpc::internal::ServerCallbackCall*, grpc::internal::ServerReactor*)

void Lock(void* mutex) {
  NextLock()(mutex);
  __tsan_acquire(mutex);
}

bool TryLock(void* mutex) {
  const bool locked = NextTryLock()(mutex);
  if (locked) __tsan_acquire(mutex);
  return locked;
}

void Unlock(void* mutex) {
  __tsan_release(mutex);
  NextUnlock()(mutex);
}

void Wait(void* condition, void* mutex) {
  __tsan_release(mutex);
  NextWait()(condition, mutex);
  __tsan_acquire(mutex);
}

bool WaitUntil(void* condition, void* mutex, absl::Time deadline) {
  __tsan_release(mutex);
  const bool timed_out = NextWaitUntil()(condition, mutex, deadline);
  __tsan_acquire(mutex);
  return timed_out;
}

// Copies of a Status share their text, and the last to go frees it. The lock keeps the declared
// order equal to the real one; it is relaxed, so that it declares no order of its own.
void Unref(void* shared) {
  static std::atomic_flag busy;
  while (busy.test_and_set(std::memory_order_relaxed)) sched_yield();
  __tsan_acquire(shared);
  __tsan_release(shared);
  NextUnref()(shared);
  busy.clear(std::memory_order_relaxed);
}

// An operation starts before its tag comes out of a completion queue.
grpc_call_error StartBatch(grpc_call* call, const grpc_op* operations, size_t count, void* tag,
                           void* reserved) {
  if (tag != nullptr) __tsan_release(tag);
  return NextStartBatch()(call, operations, count, tag, reserved);
}

grpc_event TakeEvent(grpc_completion_queue* queue, gpr_timespec deadline, void* reserved) {
  const grpc_event event = NextTakeEvent()(queue, deadline, reserved);
  if (event.type == GRPC_OP_COMPLETE && event.tag != nullptr) __tsan_acquire(event.tag);
  return event;
}

// The last two members of a callback call, which are private: what must happen before it can be
// cancelled, and its reference count. Either may reach 0 inside the library.
static void* References(grpc::internal::ServerCallbackCall* call) {
  return reinterpret_cast<char*>(call) + sizeof(*call) - sizeof(std::atomic_int);
}
static void* CancelConditions(grpc::internal::ServerCallbackCall* call) {
  return static_cast<char*>(References(call)) - sizeof(std::atomic_int);
}

void EndCall(grpc::internal::ServerCallbackCall* call, bool is_inline) {
  __tsan_acquire(References(call));
  NextEndCall()(call, is_inline);
}

// The library runs OnCancel on another thread, and holds a reference until it has returned.
void CancelCall(grpc::internal::ServerCallbackCall* call, grpc::internal::ServerReactor* reactor) {
  struct Ordered final : grpc::internal::ServerReactor {
    void OnCancel() override {
      __tsan_acquire(this);
      reactor->OnCancel();
      __tsan_release(References(call));
      delete this;
    }
    void OnDone() override {}

    grpc::internal::ServerCallbackCall* call = nullptr;
    grpc::internal::ServerReactor* reactor = nullptr;
  };
  if (reactor->InternalInlineable()) return NextCancelCall()(call, reactor);
  auto* const ordered = new Ordered;
  ordered->call = call;
  ordered->reactor = reactor;
  __tsan_acquire(CancelConditions(call));
  __tsan_release(ordered);
  NextCancelCall()(call, ordered);
}

}  // namespace matcher::tsan

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming)

// A test that kills its server would not see a report that waited for the exit status.
extern "C" const char* __tsan_default_options() { return "halt_on_error=1"; }

// These libraries also order their own calls of memcpy and free by atomics, which stay unseen. This
// ignores only calls into libc that they make directly, and nothing in code that they call back.
extern "C" const char* __tsan_default_suppressions() {
  return "called_from_lib:libgrpc.so\n"
         "called_from_lib:libgrpc++.so\n"
         "called_from_lib:libgpr.so\n"
         // It decrypts into gRPC's buffers, on gRPC's behalf.
         "called_from_lib:libssl.so\n"
         // gRPC's errors: a Status counts its references by atomics, and holds text and a time.
         "called_from_lib:libabsl_status.so\n"
         "called_from_lib:libabsl_cord.so\n"
         "called_from_lib:libabsl_strings.so\n"
         "called_from_lib:libabsl_time.so\n"
         "called_from_lib:libabsl_time_zone.so\n"
         // Abseil's pool of random numbers and its deadlock detector have spin locks of their own.
         "called_from_lib:libabsl_random_internal_pool_urbg.so\n"
         "called_from_lib:libabsl_graphcycles_internal.so\n"
         // gRPC writes an error's text on one thread, through the std::string that the linker takes
         // from this program, and reads it on another, in its headers.
         "race:grpc_error_get_str\n"
         "race:grpc::internal::CallOpClientRecvStatus::FinishOp\n";
}

// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)
