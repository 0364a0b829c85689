// Trimming, deleting, claiming and leases all write before they free anything. So that they still
// can in a full JetStream, some room is kept filled with padding until then.
#pragma once

#include <atomic>
#include <string>

#include "absl/status/status.h"
#include "server/base/scheduler.h"
#include "server/storage/nats/stream.h"

namespace matcher::nats {

// Thread-safe. All servers share one reserve, and each looks after it.
class Reserve {
 public:
  explicit Reserve(Stream bucket);

  // For a write that only takes room. While the reserve is spent, it waits a moment and then fails.
  absl::Status AwaitRoom() const;
  // Gives back the outcome of a write, having noted whether it found JetStream full.
  absl::Status Note(absl::Status outcome);

 private:
  void Look();
  absl::Status Fill() const;
  absl::Status Release() const;
  absl::Status Remove(const char* key) const;

  const Stream bucket_;
  std::atomic<bool> spent_ = false;
  std::atomic<bool> refused_ = false;
  Deadline next_fill_;
  server::Scheduler scheduler_;
};

}  // namespace matcher::nats
