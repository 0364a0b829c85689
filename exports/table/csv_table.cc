#include "exports/table/csv_table.h"

#include <algorithm>
#include <string>

#include "absl/strings/match.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// Whether a line has numbers and dates just where `row` has, in a table too wide for a title such
// as "Exported on, 4 March" to do so.
bool IsLikeRow(const Record& line, const Record& row) {
  return row.cells.size() > 2 && std::ranges::any_of(row.cells, IsData) &&
         std::ranges::equal(line.cells, row.cells, {}, IsData, IsData) &&
         std::ranges::count(line.cells, "") <= std::ranges::count(row.cells, "");
}

class CsvTable final : public Table {
 public:
  CsvTable(LineReader& lines, const CsvLayout& layout, size_t least_width)
      : lines_(lines), usual_width_(UsualWidth(layout.records, layout.first_row())) {
    delimiter_ = layout.delimiter;
    named_width_ = std::max<size_t>(usual_width_, 1);
    headings_.resize(named_width_);
    if (layout.header) TakeHeader(layout.records, *layout.header);
    named_width_ = std::max(named_width_, least_width);
  }

  absl::StatusOr<bool> Next(TableRow& row) override {
    RETURN_IF_ERROR(header_status_);
    row.fault.clear();
    row.flaws.clear();
    while (true) {
      ASSIGN_OR_RETURN(const bool found, lines_.Next(line_));
      if (!found) return false;
      if (line_.number <= last_header_line_ || line_.text.empty()) continue;
      row.line = line_.number;
      RETURN_IF_ERROR(SplitRecord(row));
      if (!row.fault.empty()) return true;
      if (AllEmpty(row.cells)) continue;
      if (row.cells != header_) break;
      lines_.notes().Add(row.line, "a repeat of the header was ignored");
    }
    row.unended = line_.end.empty();
    if (!WidthFits(row.cells)) {
      row.fault = absl::StrCat(
          "the row has ", Count(row.cells.size(), "cell"), " and the table has ",
          Count(named_width_, "column"), ": ", Quote(line_.text),
          delimiter_ == ' '
              ? "; spaces separate the columns, so a cell that is empty or has a space needs quotes"
              : "");
      row.unended &= row.cells.size() < named_width_;
    }
    FindFlaws(row);
    return true;
  }

 private:
  void FindFlaws(TableRow& row) const {
    const bool workbook = lines_.wrapping().workbook();
    for (size_t column = 0; column < row.cells.size(); ++column)
      workbook ? row.TakeMark(column) : row.CheckUtf8(column);
  }

  void TakeHeader(const std::vector<Record>& records, size_t header) {
    header_ = records[header].cells;
    named_width_ = header_.size();
    headings_.clear();
    TableRow names{.cells = header_};
    FindFlaws(names);
    for (const std::string& name : names.cells) headings_.push_back({name});
    last_header_line_ = lines_.head()[records[header].end - 1].number;
    for (const Flaw& flaw : names.flaws) {
      headings_[flaw.column].garbled = flaw.foreign;
      if (!flaw.foreign) FailAt(last_header_line_, absl::StrCat("in the header, ", flaw.reason));
    }
    while (named_width_ > 1 && header_[named_width_ - 1].empty()) --named_width_;
    for (size_t i = 0; i < header; ++i) {
      const Line& line = lines_.head()[records[i].first];
      if (header + 1 < records.size() && IsLikeRow(records[i], records[header + 1])) {
        FailAt(line.number, absl::StrCat("a row stands above the header, which is on line ",
                                         last_header_line_, "; move the header to the top"));
      } else if (!absl::StartsWith(line.text, "sep=")) {
        lines_.notes().Add(line.number, "text above the header was ignored");
      }
    }
  }

  void FailAt(uint32_t line, absl::string_view reason) {
    header_status_.Update(Invalid(LinePlace(lines_.name(), line), ": ", reason));
  }

  // Fills `row` from `line_` and, while a quote is open, the lines after it. A faulty quote
  // that has run over lines leaves it unknown where the next row starts, so it cannot be skipped.
  absl::Status SplitRecord(TableRow& row) {
    std::vector<std::string>& cells = row.cells;
    cells.clear();
    Split split = SplitLine(line_, delimiter_, false, cells);
    row.unended = split == Split::kInQuotes && line_.end.empty();
    if (split == Split::kTextAfterQuote || row.unended) {
      row.fault = absl::StrCat("cell ", cells.size(), " has a stray quote: ", Quote(line_.text));
      return absl::OkStatus();
    }
    for (size_t bytes = line_.text.size(); split != Split::kComplete;) {
      ASSIGN_OR_RETURN(const bool found, lines_.Next(line_));
      bytes += line_.text.size() + 1;
      if (!found || split == Split::kTextAfterQuote || bytes > kMaxLineBytes) {
        return Invalid(LinePlace(lines_.name(), row.line), ": cell ", cells.size(),
                       " opens a quote that is not closed",
                       bytes > kMaxLineBytes ? " within the limit of 1 MiB: " : ": ",
                       Quote(cells.back()));
      }
      split = SplitLine(line_, delimiter_, true, cells);
    }
    return absl::OkStatus();
  }

  // Empty cells past the last column are harmless if most rows have them. In one row alone, they
  // may have been pushed there by a delimiter inside a cell.
  bool WidthFits(const std::vector<std::string>& cells) const {
    if (lines_.wrapping().workbook()) return true;  // Its cells cannot slip.
    if (cells.size() <= headings_.size()) return cells.size() >= named_width_;
    return cells.size() == usual_width_ &&
           std::all_of(cells.begin() + static_cast<ptrdiff_t>(headings_.size()), cells.end(),
                       [](const std::string& cell) { return cell.empty(); });
  }

  LineReader& lines_;
  size_t named_width_ = 0;  // Without unnamed columns at the end.
  size_t usual_width_ = 0;
  uint32_t last_header_line_ = 0;
  std::vector<std::string> header_;
  absl::Status header_status_;
  Line line_;
};

}  // namespace

std::unique_ptr<Table> MakeCsvTable(LineReader& lines, const CsvLayout& layout,
                                    size_t least_width) {
  return std::make_unique<CsvTable>(lines, layout, least_width);
}

}  // namespace matcher::internal
