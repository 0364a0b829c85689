#include "exports/table/csv_record.h"

#include <algorithm>
#include <map>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Moves text up to the closing quote, which it drops. False if the line has none.
bool MoveQuoted(absl::string_view& from, std::string& to) {
  while (true) {
    const size_t quote = from.find('"');
    to.append(from.data(), std::min(quote, from.size()));
    if (quote == absl::string_view::npos) return false;
    from.remove_prefix(quote + 1);
    if (!absl::ConsumePrefix(&from, "\"")) return true;
    to += '"';
  }
}

}  // namespace

Split SplitLine(const Line& line, char delimiter, bool in_quotes, std::vector<std::string>& cells) {
  absl::string_view rest = line.text;
  const auto up_to_delimiter = [&] {
    return delimiter == 0 ? rest : rest.substr(0, rest.find(delimiter));
  };
  while (true) {
    if (delimiter == ' ' && !in_quotes) {  // A run of spaces is one delimiter.
      rest.remove_prefix(std::min(rest.find_first_not_of(' '), rest.size()));
      if (rest.empty() && !cells.empty()) return Split::kComplete;
    }
    absl::string_view piece = up_to_delimiter();
    if (!in_quotes) {
      const absl::string_view cell = Trim(piece);
      in_quotes = absl::StartsWith(cell, "\"");
      cells.emplace_back(in_quotes ? "" : cell);
      if (in_quotes) rest.remove_prefix(cell.data() + 1 - rest.data());
    }
    if (in_quotes) {
      if (!MoveQuoted(rest, cells.back())) {
        cells.back().append(line.end.data(), line.end.size());
        return Split::kInQuotes;
      }
      in_quotes = false;
      piece = up_to_delimiter();
      if (!Trim(piece).empty()) return Split::kTextAfterQuote;
    }
    if (piece.size() == rest.size()) return Split::kComplete;
    rest.remove_prefix(piece.size() + 1);
  }
}

bool AllEmpty(const std::vector<std::string>& cells) {
  return std::all_of(cells.begin(), cells.end(), [](const auto& cell) { return cell.empty(); });
}

std::vector<Record> SplitHead(const std::deque<Line>& head, char delimiter) {
  std::vector<Record> records;
  for (size_t first = 0; first < head.size();) {
    Record record{first, first, {}};
    Split split = Split::kInQuotes;
    for (; split == Split::kInQuotes && record.end < head.size(); ++record.end) {
      split = SplitLine(head[record.end], delimiter, record.end != first, record.cells);
    }
    if (split != Split::kComplete) record = {first, first + 1, {head[first].text}};
    first = record.end;
    if (!AllEmpty(record.cells)) records.push_back(std::move(record));
  }
  return records;
}

size_t UsualWidth(const std::vector<Record>& records, size_t first) {
  std::map<size_t, size_t> counts = {{0, 0}};
  size_t usual = 0;
  for (size_t i = first; i < records.size(); ++i) {
    const size_t width = records[i].cells.size();
    if (++counts[width] > counts[usual]) usual = width;
  }
  return usual;
}

}  // namespace matcher::internal
