#pragma once

#include <mutex>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "matcher/calibration/tuning/part.h"

namespace matcher {

// Replays of the whole log, which are remembered since a long log's take seconds each. Thread-safe.
class WholeLog {
 public:
  explicit WholeLog(const Part& part) : part_(part.Whole()) {}

  const Part& part() const { return part_; }
  // To save memory, `replayed` is set only for greedy and the adaptive policy.
  absl::StatusOr<PartResult> Try(const Tuning& tuning);

 private:
  const Part part_;
  std::mutex mutex_;
  std::vector<std::pair<Tuning, PartResult>> known_;
};

}  // namespace matcher
