#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "absl/container/btree_map.h"
#include "matcher/event.h"
#include "matcher/pool/waiter.h"
#include "matcher/snapshot.h"

namespace matcher::internal {

class State;

// Copies a state as it was at one moment, while the state goes on changing. It takes the waiters
// oldest first, except that one which is about to change is taken at once.
class SnapshotCopy {
 public:
  // `state` must outlive it.
  explicit SnapshotCopy(const State& state);

  // Call one of these before a waiter, its match or its scores change.
  void Preserve(const Waiter& waiter);
  void Preserve(const Event& event);

  // Copies up to `count` more waiters. Once all are copied it returns the snapshot, and is used up.
  std::optional<Snapshot> Continue(size_t count);

 private:
  bool HasCopied(const Waiter& waiter) const;
  // Copies a buyer's match, and the scores with those who are not yet copied.
  void CopyTies(const Waiter& waiter);
  void TakeEarly(uint64_t last_token);

  const State& state_;
  Snapshot snapshot_;
  uint64_t passed_token_ = 0;
  // Those copied ahead of their turn, by token. A party to a match has an empty visit here.
  absl::btree_map<uint64_t, PackedVisit> early_;
};

// Sorts the matches and the scores of such a copy.
void Arrange(Snapshot& snapshot);

}  // namespace matcher::internal
