#include "exports/table/csv_layout.h"

#include <algorithm>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "matcher/text/number.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

size_t Filled(const Record& record) {
  return record.cells.size() - std::ranges::count(record.cells, "");
}

std::optional<size_t> GuessHeader(const std::vector<Record>& records, size_t width) {
  std::optional<size_t> header;
  for (size_t i = 0; i < records.size(); ++i) {
    const Record& record = records[i];
    if (record.cells.size() + 1 < width) continue;
    const size_t data = std::ranges::count_if(record.cells, IsData);
    if (data == 0 || 5 * data < Filled(record)) {
      // Take the first line with the most names: a title has fewer, and a row of units comes later.
      if (data == 0 && (!header || Filled(record) > Filled(records[*header]))) header = i;
      if (data > 0 && header) break;
    } else if (header || 2 * Filled(record) > width) {  // Not "Exported on, 4 March".
      break;
    }
  }
  return header;
}

}  // namespace

bool IsData(const std::string& cell) {
  const auto digits = std::ranges::count_if(cell, absl::ascii_isdigit);
  return IsNumber(cell) || 2 * static_cast<size_t>(digits) > cell.size() + 1;
}

CsvLayout GuessLayout(const LineReader& lines) {
  CsvLayout best;
  std::pair<size_t, size_t> best_score;
  for (char delimiter : kDelimiters) {
    if (lines.wrapping().workbook() && delimiter != ',') continue;
    CsvLayout layout{delimiter, SplitHead(lines.head(), delimiter)};
    const size_t width = UsualWidth(layout.records, 0);
    const size_t alike = std::ranges::count_if(
        layout.records, [&](const Record& record) { return record.cells.size() == width; });
    layout.header = GuessHeader(layout.records, width);
    const std::pair score(width > 1 ? alike + 1 : 1, width);
    if (score > best_score) {
      best_score = score;
      best = std::move(layout);
    }
  }
  if (best_score.second > 1 || lines.wrapping().workbook()) return best;
  // Names and dates have spaces too, so spaces are a last resort, and need more than two columns.
  CsvLayout spaced{' ', SplitHead(lines.head(), ' ')};
  const size_t width = UsualWidth(spaced.records, 0);
  spaced.header = GuessHeader(spaced.records, width);
  const size_t named = spaced.header ? spaced.records[*spaced.header].cells.size() : width;
  return width > 2 && named > 2 ? spaced : best;
}

}  // namespace matcher::internal
