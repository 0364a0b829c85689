#pragma once

#include <cstdint>

#include "matcher/pool/waiter.h"

namespace matcher::internal {

// Waiters by due time, oldest first on a tie. A heap in which each waiter knows its place, so that
// one who leaves early is removed at once and leaves nothing behind.
class TimerQueue {
 public:
  explicit TimerQueue(uint32_t Waiter::*place) : place_(place) {}

  double next_time() const { return heap_.empty() ? kNever : heap_[0].time; }
  Waiter& next() const { return *heap_[0].waiter; }

  void Add(Waiter& waiter, double time) {
    heap_.push_back({});
    Settle(heap_.size() - 1, {time, &waiter});
  }

  // Does nothing if `waiter` is not queued.
  void Remove(Waiter& waiter) {
    const size_t hole = waiter.*place_;
    if (hole == kNowhere) return;
    waiter.*place_ = kNowhere;
    const Timer last = heap_.back();
    heap_.pop_back();
    if (hole < heap_.size()) Settle(hole, last);
  }

 private:
  struct Timer {
    double time = 0;
    Waiter* waiter = nullptr;

    bool operator<(const Timer& other) const {
      return time != other.time ? time < other.time : waiter->token < other.waiter->token;
    }
  };

  void Put(size_t place, const Timer& timer) {
    heap_[place] = timer;
    timer.waiter->*place_ = static_cast<uint32_t>(place);
  }

  // Moves `hole` up or down until `timer` fits in it.
  void Settle(size_t hole, const Timer& timer) {
    for (; hole > 0 && timer < heap_[(hole - 1) / 2]; hole = (hole - 1) / 2) {
      Put(hole, heap_[(hole - 1) / 2]);
    }
    for (size_t child = 2 * hole + 1; child < heap_.size(); child = 2 * hole + 1) {
      if (child + 1 < heap_.size() && heap_[child + 1] < heap_[child]) ++child;
      if (!(heap_[child] < timer)) break;
      Put(hole, heap_[child]);
      hole = child;
    }
    Put(hole, timer);
  }

  uint32_t Waiter::*place_;
  ChunkedVector<Timer> heap_;
};

}  // namespace matcher::internal
