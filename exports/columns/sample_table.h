#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "exports/columns/row.h"
#include "exports/columns/row_source.h"
#include "exports/columns/settings.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

struct SampleTable {
  // This object must outlive the result.
  RowSource Rows() const;

  std::unique_ptr<Table> table;
  std::string name;             // Of the column; empty if there is no header.
  std::optional<size_t> place;  // Unset in JSON Lines, where the name finds it.
};

// Finds the column that `wanted` gives by name or by position from 1. If `wanted` is empty, finds
// the only numeric column. A sample has no known column names, so the layout is inferred from where
// the numbers are. `lines` must outlive the result.
absl::StatusOr<SampleTable> OpenSampleTable(LineReader& lines, const std::string& wanted,
                                            const Settings& settings);

}  // namespace matcher::internal
