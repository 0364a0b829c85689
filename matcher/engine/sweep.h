#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <queue>
#include <tuple>

#include "matcher/event.h"

namespace matcher::internal {

// The tokens of agents who are to look for a mate: the highest priority first, and then in the
// order in which they were added.
class Line {
 public:
  bool empty() const { return entries_.empty(); }
  void Add(uint64_t token, double priority) { entries_.emplace(-priority, added_++, token); }
  uint64_t Take() {
    const uint64_t token = std::get<2>(entries_.top());
    entries_.pop();
    return token;
  }

 private:
  using Entry = std::tuple<double, uint64_t, uint64_t>;

  std::priority_queue<Entry, std::deque<Entry>, std::greater<>> entries_;
  uint64_t added_ = 0;
};

// A pass over those who wait, which can stop after any agent and go on later.
struct Sweep {
  enum class Kind : uint8_t {
    kLastCalls,    // Those within a last call's lead time.
    kOverdue,      // Those past max_wait.
    kActivations,  // The scheduled whose time has come.
    kUntried,      // Those who have tried a mate look among the others.
    kEveryone,
  };

  Kind kind = Kind::kEveryone;
  MatchCause cause = MatchCause::kRematch;
  uint64_t last_token = 0;
  uint64_t passed_token = 0;
  Line line;  // With priorities, all line up before the first one looks.
};

}  // namespace matcher::internal
