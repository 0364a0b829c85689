#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <exception>
#include <functional>
#include <new>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace matcher {

// Turns what the standard library throws into a status.
inline absl::Status Guarded(absl::FunctionRef<absl::Status()> work) {
  // Allocated in advance, because returning a copy needs no memory.
  static const absl::Status& out_of_memory =
      *new absl::Status(absl::ResourceExhaustedError("out of memory"));
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return out_of_memory;
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

// Runs `task` for each index below `count`, on up to `threads` threads (0: one per core). Returns
// the error with the lowest index, so that the result does not depend on the threads.
inline absl::Status ParallelFor(size_t count, size_t threads,
                                const std::function<absl::Status(size_t)>& task) {
  if (threads == 0) threads = std::max(1U, std::thread::hardware_concurrency());
  std::vector<absl::Status> statuses(count);
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    for (size_t index = next++; index < count; index = next++) {
      statuses[index] = Guarded([&] { return task(index); });
      if (!statuses[index].ok()) next = count;
    }
  };
  std::vector<std::thread> helpers;
  Guarded([&] {  // With fewer threads, the work only takes longer.
    while (helpers.size() + 1 < std::min(threads, count)) helpers.emplace_back(work);
    return absl::OkStatus();
  })
      .IgnoreError();
  work();
  for (std::thread& helper : helpers) helper.join();
  absl::Status first;
  for (const absl::Status& status : statuses) first.Update(status);
  return first;
}

}  // namespace matcher
