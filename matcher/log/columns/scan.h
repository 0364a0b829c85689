// The loop that every kind of file goes through.
#pragma once

#include <cstddef>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "matcher/log/columns/cell_reader.h"
#include "matcher/log/columns/row.h"
#include "matcher/log/columns/row_source.h"
#include "matcher/log/columns/settings.h"
#include "matcher/log/text/line_reader.h"

namespace matcher::internal {

// Calls `take` for each row, in order. An error from it makes the row a bad one, and need not name
// the line. Rows that have two readings wait in memory until a later one settles which is right.
// Adds to the file's notes, and returns the number of rows skipped.
absl::StatusOr<size_t> ScanRows(LineReader& lines, RowSource& rows, const Settings& settings,
                                absl::FunctionRef<absl::Status(const Row&, CellReader&)> take);

}  // namespace matcher::internal
