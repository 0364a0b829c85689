#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "exports/columns/schema.h"
#include "exports/columns/settings.h"
#include "exports/read_options.h"
#include "exports/rows/window.h"
#include "exports/text/line_reader.h"
#include "matcher/log/market_log.h"

namespace matcher::internal {

// Builds a log from its files. The options must outlive it. Do not use it after an error.
class LogBuilder {
 public:
  static absl::StatusOr<std::unique_ptr<LogBuilder>> Create(const ReadOptions& options);

  // `side` is set if the file has one side only.
  absl::Status AddFile(LineReader& lines, std::optional<Side> side);
  // The same for a table that is open already.
  absl::Status AddTable(LineReader& lines, Table& table, std::optional<Side> side);
  // `pairs` is the path of a file, or empty. The result has at least one row.
  absl::StatusOr<MarketLog> Finish(const std::string& pairs);

 private:
  LogBuilder(const ReadOptions& options, Settings settings, Window window)
      : options_(options), settings_(std::move(settings)), window_(window) {}

  const ReadOptions& options_;
  const Settings settings_;
  const Window window_;
  std::optional<Schema> schema_;
  MarketLog log_;
  std::vector<std::string> unused_names_;  // Of columns.
};

}  // namespace matcher::internal
