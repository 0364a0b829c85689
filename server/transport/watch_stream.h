// The sending end of a watch, and the bound on what all of them hold.
#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <mutex>

#include "absl/status/status.h"
#include "grpcpp/server_context.h"
#include "grpcpp/support/byte_buffer.h"
#include "grpcpp/support/server_callback.h"
#include "server/transport/access.h"

namespace matcher::server {

// One message, which any number of watches may share.
struct WatchPage {
  grpc::ByteBuffer bytes;
  size_t memory = 0;   // What it takes to keep it.
  size_t holders = 0;  // How many watches hold this page, as counted by the Backlog.
};

// Accounts for the pages that clients have not read yet. Past its limit, it ends the watches whose
// pages have been unread for longest, with RESOURCE_EXHAUSTED. They lose nothing, as they can
// resume. Thread-safe.
class Backlog {
 public:
  explicit Backlog(size_t max_bytes) : max_bytes_(max_bytes) {}

  // Whether a page may be sent now to a watch that is catching up. Such pages may use half of the
  // limit, which leaves the rest for live watches. To make room, it ends only watches that have
  // stalled.
  bool MakeRoom();
  // Whether room is getting scarce.
  bool crowded() const;

 private:
  friend class WatchStream;
  using Clock = std::chrono::steady_clock;
  struct Slot {
    grpc_call* call = nullptr;
    WatchPage* page = nullptr;  // Set while it is in `held_`.
    Clock::time_point since;
  };
  using Slots = std::list<Slot>;

  // Of these methods, only Add allocates.
  Slots::iterator Add(grpc_call* call);
  void Remove(Slots::iterator slot);
  void Hold(Slots::iterator slot, WatchPage& page);
  void Release(Slots::iterator slot);
  void ReleaseLocked(Slots::iterator slot);
  // Ends watches whose pages were sent before `before`, until the total is within `max_bytes`.
  // Returns false if it still is not.
  bool Shed(size_t max_bytes, Clock::time_point before);

  const size_t max_bytes_;
  mutable std::mutex mutex_;
  Slots held_;  // Oldest first.
  Slots free_;
  size_t bytes_ = 0;
};

// It deletes itself.
class WatchStream : public grpc::ServerWriteReactor<grpc::ByteBuffer> {
 public:
  // What a watch needs of its server. All must outlive it.
  struct Context {
    grpc::CallbackServerContext& caller;
    Access& access;
    Backlog& backlog;
  };

  explicit WatchStream(Context context);
  ~WatchStream() override { backlog_.Remove(slot_); }

  // An error if the caller's token does not allow it.
  absl::Status allowed() const { return pass_.status(); }
  // One page at a time: the next may follow OnSent.
  void Send(std::shared_ptr<WatchPage> page);
  void End(const absl::Status& status);

 private:
  virtual void OnSent(bool /*ok*/) {}
  void OnWriteDone(bool ok) final;
  void OnDone() final { delete this; }

  const Access::Pass pass_;
  Backlog& backlog_;
  const Backlog::Slots::iterator slot_;
  std::shared_ptr<WatchPage> page_;
};

}  // namespace matcher::server
