// The flags that say which policies to try, and within which limits.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "matcher/calibration/log_study.h"

namespace matcher::cli {

class TuningFlags {
 public:
  // The flags fill `options`, which must outlive this.
  explicit TuningFlags(CalibrationOptions& options) : options_(options) {}

  void Declare(Flags& flags);
  std::vector<std::string>& kinds() { return kinds_; }
  absl::Status Apply();

  // With a bar for its progress.
  absl::StatusOr<LogStudy> Study(const MarketLog& log, const MarketConfig& config,
                                 StudyDepth depth) const;

 private:
  CalibrationOptions& options_;
  std::vector<std::string> kinds_;
  std::optional<std::string> max_abandoned_;
};

}  // namespace matcher::cli
