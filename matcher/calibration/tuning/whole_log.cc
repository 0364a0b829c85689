#include "matcher/calibration/tuning/whole_log.h"

#include <variant>

#include "matcher/base/status_macros.h"

namespace matcher {

absl::StatusOr<PartResult> WholeLog::Try(const Tuning& tuning) {
  std::unique_lock lock(mutex_);
  for (const auto& [tried, result] : known_) {
    if (tried == tuning) return result;
  }
  lock.unlock();
  ASSIGN_OR_RETURN(PartResult result, part_.Try(tuning));
  if (!std::holds_alternative<Greedy>(tuning.policy) &&
      !std::holds_alternative<Adaptive>(tuning.policy))
    result.replayed = nullptr;
  lock.lock();
  return known_.emplace_back(tuning, std::move(result)).second;
}

}  // namespace matcher
