#pragma once

#include <cstdint>
#include <utility>

#include "absl/container/btree_set.h"
#include "matcher/agent.h"

namespace matcher::internal {

// Tokens or match ids by due time, the lowest first on a tie. Unlike a TimerQueue it takes no room
// in a waiter, so it suits what few markets use.
class DueList {
 public:
  double next_time() const { return entries_.empty() ? kNever : entries_.begin()->first; }
  uint64_t next() const { return entries_.begin()->second; }

  // What is never due is left out.
  void Add(double time, uint64_t key) {
    if (time != kNever) entries_.emplace(time, key);
  }
  void Remove(double time, uint64_t key) { entries_.erase({time, key}); }

 private:
  absl::btree_set<std::pair<double, uint64_t>> entries_;
};

}  // namespace matcher::internal
