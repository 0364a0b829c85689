// The flags that say which files to read, and how.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "cli/flags/command.h"
#include "exports/reader.h"
#include "matcher/config.h"

namespace matcher::cli {

// Declares the flags that apply to both logs and samples.
void DeclareFileForm(Flags& flags, ReadOptions& options);

// Declares the flags of DeclareFileForm, plus those that say what a log's rows and columns mean.
void DeclareLogForm(Flags& flags, ReadOptions& options);

// Appends a suggestion to run `matcher inspect` to an error about a file's contents.
absl::Status PointToInspect(const absl::Status& status, const std::string& path);

class LogInput {
 public:
  void Declare(Flags& flags);

  bool given() const {
    return !files_.log.empty() || !files_.buyers.empty() || !files_.sellers.empty();
  }
  // The files, for a heading.
  std::string name() const;
  // Its files, added to `others`.
  std::vector<std::string> paths(std::vector<std::string> others) const {
    others.insert(others.end(), {files_.log, files_.buyers, files_.sellers, files_.pairs});
    return others;
  }
  // Recovers the log's path when a multi-value flag, such as --policy, has consumed it.
  void RecoverFrom(std::vector<std::string>& values);

  const ReadOptions& options() const { return options_; }
  void SegmentBy(std::string column) { options_.segment_column = std::move(column); }
  bool sellers_return() const { return options_.reads_jobs || fleet_.has_value(); }
  std::optional<double> speed() const { return speed_; }
  // Refuses files that lack what the config's utility and formulas read. `seed` is for --scale and
  // --fleet.
  absl::StatusOr<MarketLog> Read(const MarketConfig& config, uint64_t seed = 1) const;

 private:
  LogFiles files_;
  ReadOptions options_;
  std::optional<double> speed_;
  std::string scale_;
  std::optional<double> fleet_;
};

}  // namespace matcher::cli
