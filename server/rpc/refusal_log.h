#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"

namespace matcher::server {

// Tells the operator why calls are refused. A cause gets a line at most every 10 seconds, and all
// causes together one a second after a first burst. Thread-safe.
class RefusalLog {
 public:
  RefusalLog(std::function<double()> clock, std::function<void(const std::string& line)> print)
      : clock_(std::move(clock)), print_(std::move(print)) {}

  // It never throws.
  void Add(absl::string_view method, const absl::Status& refusal);

 private:
  static constexpr double kBurst = 30;

  // Whether to print the line now. If so, it gains a count of those that were left out.
  bool Admit(std::string& line);

  const std::function<double()> clock_;
  const std::function<void(const std::string&)> print_;
  std::mutex mutex_;
  std::map<std::string, double> printed_;  // The lines of the last 10 seconds, with their times.
  double allowance_ = kBurst;
  double last_time_ = 0;
  uint64_t left_out_ = 0;
};

}  // namespace matcher::server
