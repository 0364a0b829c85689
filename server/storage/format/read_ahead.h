// Decodes a journal on several threads, while the calling thread uses the results in order.
#pragma once

#include <algorithm>
#include <array>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/base/parallel.h"
#include "matcher/base/status_macros.h"

namespace matcher::server {

// Each Batch is read, then decoded, then used. The first error in the order of the batches ends it.
template <typename Batch>
class ReadAhead {
 public:
  // Fills a new batch from a position, and returns the next position. Calls do not overlap.
  using Read = absl::FunctionRef<absl::StatusOr<uint64_t>(uint64_t, Batch&)>;
  using Step = absl::FunctionRef<absl::Status(Batch&)>;

  // Only `use` is sure to run on the calling thread.
  static absl::Status Run(uint64_t position, uint64_t end, Read read, Step decode, Step use) {
    return ReadAhead(position, end, read, decode).UseAll(use);
  }

  ~ReadAhead() {
    const std::lock_guard lock(mutex_);
    ended_ = true;
    changed_.notify_all();
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  struct Slot {
    std::optional<Batch> batch;
    absl::Status status;
    bool ready = false;
  };
  // `use` runs on one thread, so more threads than this would only wait for it.
  static constexpr unsigned kMaxThreads = 3;

  ReadAhead(uint64_t position, uint64_t end, Read read, Step decode)
      : read_(read), decode_(decode), end_(end), position_(position), ended_(position >= end) {}

  absl::Status UseAll(Step use) {
    Lock lock(mutex_);
    while (!ended_ || used_ < begun_) {
      if (Slot& slot = ring_[used_ % ring_.size()]; slot.ready) {
        if (used_ == 0 && !ended_) StartHelpers();
        lock.unlock();
        RETURN_IF_ERROR(slot.status);
        RETURN_IF_ERROR(use(*slot.batch));
        lock.lock();
        slot.ready = false;
        ++used_;
        changed_.notify_all();
      } else {
        PrepareOrWait(lock);
      }
    }
    return absl::OkStatus();
  }

  void StartHelpers() {
    Guarded([&] {  // If a thread cannot start, reading is only slower.
      while (helpers_.size() + 1 <
             std::clamp(std::thread::hardware_concurrency(), 2U, kMaxThreads)) {
        helpers_.emplace_back([this] {
          for (Lock lock(mutex_); !ended_;) PrepareOrWait(lock);
        });
      }
      return absl::OkStatus();
    })
        .IgnoreError();
  }

  void PrepareOrWait(Lock& lock) {
    if (ended_ || reading_ || begun_ == used_ + ring_.size()) return changed_.wait(lock);
    Slot& slot = ring_[begun_++ % ring_.size()];
    reading_ = true;
    lock.unlock();
    slot.status = Guarded([&] {
      ASSIGN_OR_RETURN(position_, read_(position_, slot.batch.emplace()));
      return absl::OkStatus();
    });
    lock.lock();
    reading_ = false;
    ended_ |= !slot.status.ok() || position_ >= end_;
    changed_.notify_all();
    lock.unlock();
    if (slot.status.ok()) slot.status = Guarded([&] { return decode_(*slot.batch); });
    lock.lock();
    slot.ready = true;
    changed_.notify_all();
  }

  const Read read_;
  const Step decode_;
  const uint64_t end_;
  uint64_t position_;  // Only the thread that set `reading_` may use this.

  std::mutex mutex_;
  std::condition_variable changed_;
  std::array<Slot, 8> ring_;
  size_t begun_ = 0;
  size_t used_ = 0;
  bool reading_ = false;
  bool ended_;                         // No more batches begin.
  std::vector<std::jthread> helpers_;  // Last, so that they stop first.
};

}  // namespace matcher::server
