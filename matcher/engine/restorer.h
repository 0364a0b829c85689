#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/engine/state.h"
#include "matcher/snapshot.h"

namespace matcher::internal {

// Rebuilds a State from a snapshot, which cannot be trusted to be consistent. It can start on one
// that is still being read: between calls, only the snapshot's lists and `learned` may grow.
// After an error it must not be used.
class Restorer {
 public:
  absl::Status CatchUp(const Snapshot& snapshot);
  // The result takes events, and needs BuildIndexes before anything else.
  absl::StatusOr<std::unique_ptr<State>> Finish(const Snapshot& snapshot) &&;

 private:
  absl::Status Start(const Snapshot& snapshot);
  absl::Status AddWaiting(const Snapshot& snapshot);
  absl::Status AddTheRest(const Snapshot& snapshot);
  absl::StatusOr<Waiter*> AddVisit(const PackedVisit& packed, bool id_came_back,
                                   bool holds_classes);
  absl::Status AddMatch(const Snapshot::DeclinableMatch& match);
  absl::Status AddLearned(Arm arm, const Snapshot::Learned& learned);

  std::unique_ptr<State> state_;
  size_t waiting_count_ = 0;
  std::vector<Waiter*> unpriced_;  // They enter their pools once their learned prices are known.
};

}  // namespace matcher::internal
