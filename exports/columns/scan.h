// The row-reading loop that all kinds of file share.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "exports/columns/cell_reader.h"
#include "exports/columns/row.h"
#include "exports/columns/row_source.h"
#include "exports/columns/settings.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

// Calls `take` for each row, in order. An error from `take` marks the row as bad, and need not name
// the line. Rows with an ambiguous date or number are buffered until a later row resolves the
// ambiguity. Adds warnings to the file's notes, and returns the lines of the rows skipped.
absl::StatusOr<std::vector<uint32_t>> ScanRows(
    LineReader& lines, RowSource& rows, const Settings& settings,
    absl::FunctionRef<absl::Status(const Row&, CellReader&)> take);

}  // namespace matcher::internal
