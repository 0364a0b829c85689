// The loop that every kind of file goes through.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "matcher/log/cell_reader.h"
#include "matcher/log/line_reader.h"
#include "matcher/log/settings.h"
#include "matcher/log/table.h"

namespace matcher::internal {

// Calls `take` for each row, in order. An error from it makes the row a bad one, and need not name
// the line. Rows that have two readings wait in memory until a later one settles which is right.
// Appends the file's warnings, and returns the number of rows skipped.
absl::StatusOr<size_t> ScanRows(LineReader& lines, Table& table, const Settings& settings,
                                absl::FunctionRef<absl::Status(const Row&, CellReader&)> take,
                                std::vector<std::string>& warnings);

}  // namespace matcher::internal
