// What an operator can set about how markets are hosted.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "absl/status/status.h"
#include "server/base/memory.h"
#include "server/base/scheduler.h"

namespace matcher {

// Past one of these, a call gets RESOURCE_EXHAUSTED at once.
struct ServerLimits {
  size_t markets = 10'000;
  // Writes inside one market at once, and reads again. Keep it well below `threads`, so that a busy
  // market leaves threads for the others.
  size_t calls_per_market = 256;
  // For one market's request ids and departed agents, which it keeps for its request_window.
  size_t remembered_bytes = size_t{2} << 30;
  size_t arrival_streams = 256;
  size_t watchers = 20'000;
  // Each call or arrival stream in progress takes one; a watcher takes none.
  int threads = 1024;
  // The budget of the whole process. Near it, calls that would add lasting memory are refused.
  size_t memory_bytes = server::DefaultMemoryBudget();
};

// How much history each market keeps. Records are trimmed once they are older than `seconds` or
// beyond the newest `bytes`. A snapshot must cover them first, and is taken early enough to meet
// `seconds`.
struct Retention {
  double seconds = 24 * 3600;
  uint64_t bytes = uint64_t{256} << 20;
  // A snapshot is taken when the records since the last one exceed both this size and a share of
  // that snapshot's size.
  uint64_t snapshot_bytes = uint64_t{4} << 20;
};

// Seconds since 1970 by the system's clock.
double SystemTime();

// Prints one line on standard error.
void PrintWarning(const absl::Status& problem);

// Any thread may call the functions.
struct HostingOptions {
  ServerLimits limits;
  Retention retention;
  // Seconds at real speed, from any origin. All timers follow it.
  std::function<double()> clock = server::SteadyTime;
  // Seconds since 1970. It may jump either way.
  std::function<double()> wall_clock = SystemTime;
  // A market that is held up for longer, as in a frozen process, counts that time as downtime.
  double longest_stall = 2;
  // Long work lets calls in after this long, or after so many steps.
  double slice_seconds = 0.0005;
  size_t slice_steps = 512;
  // Hears of trouble with the journal, a market or the clock.
  std::function<void(const absl::Status&)> warn = PrintWarning;
};

}  // namespace matcher
