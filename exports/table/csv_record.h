// Splits lines into cells, as RFC 4180 does, and trims the cells that have no quotes.
#pragma once

#include <cstddef>
#include <deque>
#include <string>
#include <vector>

#include "exports/text/line_reader.h"

namespace matcher::internal {

inline constexpr char kDelimiters[] = {'\t', ';', ',', '|'};

enum class Split { kComplete, kInQuotes, kTextAfterQuote };

// Appends the line's cells. After kInQuotes, call again with the next line and `in_quotes`.
// The delimiter 0 makes the line one cell.
Split SplitLine(const Line& line, char delimiter, bool in_quotes, std::vector<std::string>& cells);

bool AllEmpty(const std::vector<std::string>& cells);

struct Record {
  size_t first = 0;  // Its lines in the head are [first, end).
  size_t end = 0;
  std::vector<std::string> cells;
};

// The records that are not empty. A line with faulty quotes is one cell.
std::vector<Record> SplitHead(const std::deque<Line>& head, char delimiter);

// The most common number of cells in the records from `first` on; 0 if there are none.
size_t UsualWidth(const std::vector<Record>& records, size_t first);

}  // namespace matcher::internal
