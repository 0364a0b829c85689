// How much memory the process may use, and how near to that it is.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <string>

namespace matcher::server {

// The lowest limit of the process's control group and those above it, version 1 or 2; or SIZE_MAX.
// `root` stands for "/".
size_t ControlGroupLimit(const std::string& root = "/");

// The least of that, the machine's memory, RLIMIT_DATA and RLIMIT_AS.
size_t DefaultMemoryBudget();

// An rlimit counts threads' stacks and the allocator's arenas in full, used or not. Under one, this
// makes both smaller. Call it before any thread starts.
void FitProcessToRlimits();

enum class MemoryPressure : uint8_t {
  kNone,
  kHigh,     // Take only work that is likely to free memory.
  kCritical  // What is left is for commits, snapshots and departures.
};

// Thread-safe. It holds resident memory against a budget, and mapped memory against the rlimits.
class MemoryGauge {
 public:
  explicit MemoryGauge(size_t budget) : budget_(budget) {}

  // These two look at the process about every 10 ms, and allocate nothing.
  MemoryPressure pressure();
  // The largest share of any of the limits that is in use.
  double share();
  size_t budget() const { return budget_; }

 private:
  double Measure() const;

  const size_t budget_;
  std::mutex measuring_;
  std::atomic<double> next_time_ = 0;
  std::atomic<double> share_ = 0;
};

}  // namespace matcher::server
