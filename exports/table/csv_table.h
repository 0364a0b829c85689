#pragma once

#include <cstddef>
#include <memory>

#include "exports/table/csv_layout.h"
#include "exports/table/table.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

// Each row must reach the last named column, and have `least_width` cells. `lines` must be unread,
// and must outlive the result.
std::unique_ptr<Table> MakeCsvTable(LineReader& lines, const CsvLayout& layout,
                                    size_t least_width = 0);

}  // namespace matcher::internal
