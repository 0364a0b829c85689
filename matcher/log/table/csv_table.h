#pragma once

#include <cstddef>
#include <memory>

#include "matcher/log/table/csv_layout.h"
#include "matcher/log/table/table.h"
#include "matcher/log/text/line_reader.h"

namespace matcher::internal {

// A row must reach the last named column, and have `least_width` cells. The result refers to
// `lines`, of which none may have been read.
std::unique_ptr<Table> MakeCsvTable(LineReader& lines, const CsvLayout& layout,
                                    size_t least_width = 0);

}  // namespace matcher::internal
