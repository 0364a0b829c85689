// Detects a file's format from its first bytes, and unpacks each layer until text is left.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "exports/formats/byte_source.h"
#include "exports/formats/file.h"
#include "exports/read_options.h"

namespace matcher::internal {

// Describes the layers that were unpacked to reach a file's text.
struct Wrapping {
  std::vector<std::string> formats;  // From the outside in: "zip", "xlsx".
  // The sheets of a workbook, or the files of an archive, and the one that is read.
  std::vector<std::string> sheets;
  std::string sheet;

  bool workbook() const { return !formats.empty() && formats.back() == "xlsx"; }
  bool parquet() const { return !formats.empty() && formats.back() == "Parquet"; }
};

struct Unwrapped {
  std::unique_ptr<PeekedSource> bytes;
  Wrapping wrapping;
};

// A workbook comes out as CSV and a Parquet file as JSON Lines, both in UTF-8.
absl::StatusOr<Unwrapped> Unwrap(const std::shared_ptr<File>& file, const ReadOptions& options);

// The sheets of a workbook or the files of an archive, if it has several to choose from.
std::vector<std::string> ListSheets(const std::string& path);

}  // namespace matcher::internal
