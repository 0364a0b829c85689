// The sending end of a watch, and the bound on what all of them hold.
#pragma once

#include <chrono>
#include <cstddef>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "grpcpp/support/byte_buffer.h"
#include "server/transport/access.h"

namespace matcher::server {

// One message, which any number of watches may share.
struct WatchPage {
  grpc::ByteBuffer bytes;
  size_t memory = 0;   // What it takes to keep it.
  size_t holders = 0;  // How many watches hold this page, as counted by the Backlog.
  // For sinks that cannot send `bytes` as they are: the form that the first of them made.
  std::mutex copy_mutex;
  std::shared_ptr<const std::string> copy;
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
  friend class WatchSink;
  friend class WatchStream;
  using Clock = std::chrono::steady_clock;
  struct Slot {
    std::shared_ptr<const CallHandle> call;
    WatchPage* page = nullptr;  // Set while it is in `held_`.
    Clock::time_point since;
  };
  using Slots = std::list<Slot>;

  // Of these methods, only Add allocates.
  Slots::iterator Add(std::shared_ptr<const CallHandle> call);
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

class WatchStream;

// A protocol's end of a watch.
class WatchSink {
 public:
  virtual ~WatchSink() = default;

  virtual const Caller& caller() const = 0;
  // The memory that a page takes on its way, as a multiple of its bytes. Sinks of the same weight
  // may share a page's `copy`.
  virtual size_t weight() const { return 1; }
  // These two neither block nor throw. The first leads to OnWriteDone and the second to OnDone.
  virtual void Write(WatchPage& page) = 0;
  virtual void Finish(const absl::Status& status) = 0;

 protected:
  void OnWriteDone(bool ok);
  // Only once the watch has been started, and before OnDone.
  void OnCancel();
  // Deletes the watch, and with it this sink. Only once the watch has been started.
  void OnDone();

 private:
  friend class WatchStream;
  WatchStream* watch_ = nullptr;
};

// It lives until its sink is done.
class WatchStream {
 public:
  // What a watch needs. `access` and `backlog` must outlive it.
  struct Context {
    std::unique_ptr<WatchSink> sink;
    Access& access;
    Backlog& backlog;
    std::string market;
  };

  explicit WatchStream(Context context);
  virtual ~WatchStream() { backlog_.Remove(slot_); }

  // An error if the caller's token does not allow it.
  absl::Status allowed() const { return pass_.status(); }
  size_t weight() const { return sink_->weight(); }
  // One page at a time: the next may follow OnSent.
  void Send(std::shared_ptr<WatchPage> page);
  void End(const absl::Status& status) { sink_->Finish(status); }

 private:
  friend class WatchSink;

  virtual void OnSent(bool /*ok*/) {}
  virtual void OnCancel() {}

  const std::unique_ptr<WatchSink> sink_;
  const Access::Pass pass_;
  Backlog& backlog_;
  const Backlog::Slots::iterator slot_;
  std::shared_ptr<WatchPage> page_;
};

}  // namespace matcher::server
