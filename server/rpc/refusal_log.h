#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"

namespace matcher::server {

// Tells the operator why calls are refused. Each cause gets a line at most every 10 seconds, and
// all causes together one a second after a first burst. Thread-safe.
class RefusalLog {
 public:
  RefusalLog(std::function<double()> clock, std::function<void(const std::string& line)> print)
      : clock_(std::move(clock)), print_(std::move(print)) {}

  // It never throws.
  void Add(absl::string_view method, const absl::Status& refusal);

 private:
  static constexpr double kBurst = 30;

  struct Cause {
    double printed_at = -1e300;
    uint64_t left_out = 0;
  };

  // Unset if no line is due. Otherwise, how many of the cause were left out since its last line.
  std::optional<uint64_t> Admit(const std::string& cause);

  const std::function<double()> clock_;
  const std::function<void(const std::string&)> print_;
  std::mutex mutex_;
  std::map<std::string, Cause> causes_;
  double allowance_ = kBurst;
  double last_time_ = 0;
};

}  // namespace matcher::server
