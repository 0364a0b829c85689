#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "exports/table/csv_record.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

// Where the table is in a file, and how it is split.
struct CsvLayout {
  char delimiter = ',';
  std::vector<Record> records;   // The head, split at `delimiter`.
  std::optional<size_t> header;  // Its place in `records`.

  size_t first_row() const { return header ? *header + 1 : 0; }
};

// Whether the cell is a number, a date or a time, and so cannot be a column name.
bool IsData(const std::string& cell);

// For a file whose names are unknown. The delimiter is the one that splits the most lines alike,
// or spaces if none splits them.
// The header is the first line of that width, unless it has numbers and dates as the rows do.
CsvLayout GuessLayout(const LineReader& lines);

}  // namespace matcher::internal
