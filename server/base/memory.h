// Measures how much memory the process may use, and how close it is to that limit.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <string>

namespace matcher::server {

// Returns the lowest memory limit of the process's cgroup (version 1 or 2) and its ancestors, or
// SIZE_MAX if there is none. Files are read relative to `root`.
size_t ControlGroupLimit(const std::string& root = "/");

// The smallest of ControlGroupLimit, the machine's memory, RLIMIT_DATA and RLIMIT_AS.
size_t DefaultMemoryBudget();

// An rlimit counts threads' stacks and the allocator's arenas in full, used or not. Under one, this
// makes both smaller. Call it before any thread starts.
void FitProcessToRlimits();

enum class MemoryPressure : uint8_t {
  kNone,
  kHigh,     // Take only work that is likely to free memory.
  kCritical  // What is left is for commits, snapshots and departures.
};

// Compares resident memory with a budget, and mapped memory with the rlimits. Thread-safe.
class MemoryGauge {
 public:
  explicit MemoryGauge(size_t budget) : budget_(budget) {}

  // pressure() and share() measure the process about every 10 ms, and allocate nothing.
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
