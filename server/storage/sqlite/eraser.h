// Finishes a journal's erasing in the background.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <set>
#include <string>
#include <thread>

#include "absl/status/statusor.h"

namespace matcher::sqlite {

// Emptying the log slows the commits that follow, and a backup or a failing disk can hold it up. So
// this thread does it at most once a second, and tries until it works. Thread-safe.
class Eraser {
 public:
  struct Steps {
    // Deletes a market's dead rows.
    std::function<absl::Status(const std::string& market)> sweep;
    // False if a reader is in the way.
    std::function<absl::StatusOr<bool>()> empty_log;
  };

  explicit Eraser(Steps steps);

  // Schedules the erasure of rows that the market has dropped.
  void Add(const std::string& market);

 private:
  void Run(const std::stop_token& stop);

  const Steps steps_;
  std::mutex mutex_;
  std::condition_variable_any added_;
  std::set<std::string> markets_;
  std::jthread thread_;
};

}  // namespace matcher::sqlite
