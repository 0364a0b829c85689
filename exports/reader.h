// Reads market logs and samples as people save them; docs/log-format.md lists the forms.
//
//   absl::StatusOr<MarketLog> log = ReadLog({.log = "taxi.csv"}, {.sides = "rider,driver"});
//
// A missing file is NotFound. Bad input is InvalidArgument, and names the file, line, column and
// value, or the flag that settles an ambiguity. The path "-" is standard input.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "exports/read_options.h"
#include "matcher/log/market_log.h"

namespace matcher {

// Either `log`, or both `buyers` and `sellers`, which need no side column. A fleet needs no
// `sellers`. `pairs` is optional.
struct LogFiles {
  std::string log;
  std::string buyers;
  std::string sellers;
  std::string pairs;
};

// The result has at least one row.
absl::StatusOr<MarketLog> ReadLog(const LogFiles& files, const ReadOptions& options);

struct Sample {
  std::vector<double> values;  // In file order; at least one.
  std::string column;          // As the header spells it; empty if there is no header.
  size_t skipped_rows = 0;
  std::vector<std::string> warnings;
};

// Reads one column of numbers. An empty `column` takes the only numeric one.
absl::StatusOr<Sample> ReadSample(const std::string& path, const std::string& column,
                                  const ReadOptions& options);

}  // namespace matcher
