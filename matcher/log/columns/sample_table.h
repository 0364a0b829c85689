#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "matcher/log/columns/row.h"
#include "matcher/log/columns/row_source.h"
#include "matcher/log/columns/settings.h"
#include "matcher/log/text/line_reader.h"

namespace matcher::internal {

struct SampleTable {
  // The result refers to this.
  RowSource Rows() const;

  std::unique_ptr<Table> table;
  std::string name;             // Of the column; empty if there is no header.
  std::optional<size_t> place;  // Unset in JSON Lines, where the name finds it.
};

// Finds the column that `wanted` names or numbers from 1; if that is empty, the only numeric one.
// A sample has no known names, so its form shows in where its numbers are. The result refers to
// `lines`.
absl::StatusOr<SampleTable> OpenSampleTable(LineReader& lines, const std::string& wanted,
                                            const Settings& settings);

}  // namespace matcher::internal
