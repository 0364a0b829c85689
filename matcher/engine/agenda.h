#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "matcher/agent.h"

namespace matcher::internal {

// All that the passing of time can bring. Tasks that are due at one instant run in this order,
// which is part of a market's results.
enum class Task : uint8_t {
  kBatchPair,  // The next match of a batch that has begun.
  kSwitch,
  kReview,
  kRefit,  // Takes some agents over to a new config, or to a trial's other policy.
  kSweep,  // The next look of a pass over all who wait.
  kLastCall,
  kDeadline,
  kWaitLimit,
  kOverdue,  // The look of an agent past max_wait, where priorities set their order.
  kRecheck,
  kRestEnd,
  kRetry,  // The look of an agent whose rest has ended.
  kOfferTimeout,
  kActivation,
  kSolve,
  kBatch,
};

// These may take long, and are still right when they come late. So a server may put them off.
inline constexpr Task kDeferrable[] = {Task::kRefit, Task::kSweep, Task::kWaitLimit, Task::kOverdue,
                                       Task::kRecheck};

// When each task is next due; kNever if it is not.
class Agenda {
 public:
  Agenda() { times_.fill(kNever); }

  double& operator[](Task task) { return times_[static_cast<size_t>(task)]; }
  double next_time() const { return std::ranges::min(times_); }
  Task next() const { return static_cast<Task>(std::ranges::min_element(times_) - times_.begin()); }

  // Whether a task comes before a command at `time`. A batch at that very instant does not, since
  // it takes in all who arrive then.
  bool HasTaskBefore(double time) const {
    const double first = next_time();
    return first < time || (first == time && next() != Task::kBatch);
  }

 private:
  std::array<double, static_cast<size_t>(Task::kBatch) + 1> times_;
};

}  // namespace matcher::internal
