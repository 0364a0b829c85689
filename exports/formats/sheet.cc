#include "exports/formats/sheet.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <map>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "exports/cell/date.h"
#include "exports/formats/flaw.h"
#include "exports/formats/xml.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/number.h"

namespace matcher::internal {
namespace {

// A spreadsheet's own limits.
constexpr size_t kMaxRows = 1 << 20;
constexpr size_t kMaxColumns = 1 << 14;
// Limits the output from one block of XML, which could repeat a long shared string many times.
constexpr size_t kMaxPendingBytes = 64 << 20;
constexpr double kDaysFrom1900To1904 = 1462;

// A spreadsheet keeps times to the millisecond.
std::string ClockText(double days) {
  const int64_t milliseconds = std::llround(days * kSecondsPerDay * 1e3);
  std::string text = absl::StrFormat("%02d:%02d:%02d", milliseconds / 3'600'000,
                                     milliseconds / 60'000 % 60, milliseconds / 1000 % 60);
  if (milliseconds % 1000 != 0) absl::StrAppendFormat(&text, ".%03d", milliseconds % 1000);
  return text;
}

// Takes the letters off a reference such as "AB12", and gives their column, from 1; 0 if it has
// none.
size_t TakeColumn(absl::string_view& reference) {
  size_t column = 0;
  for (; !reference.empty() && absl::ascii_isalpha(reference[0]) && column <= kMaxColumns;
       reference.remove_prefix(1)) {
    column = 26 * column + (absl::ascii_toupper(reference[0]) - 'A' + 1);
  }
  return column;
}

std::string CellName(size_t column, size_t row) {
  std::string letters;
  for (; column > 0; column = (column - 1) / 26)
    letters.insert(0, 1, static_cast<char>('A' + (column - 1) % 26));
  return absl::StrCat(letters, row);
}

class SheetSource final : public ByteSource, private XmlHandler {
 public:
  SheetSource(std::unique_ptr<ByteSource> xml, SheetContext context)
      : context_(std::move(context)), reader_(std::move(xml), *this) {}

  absl::StatusOr<bool> Read(std::string& bytes) override {
    ASSIGN_OR_RETURN(const bool more, reader_.Advance());
    bytes += pending_;
    pending_.clear();
    return more;
  }

 private:
  absl::Status Start(absl::string_view name, Attributes attributes) override {
    if (name == "row") return StartRow(attributes["r"]);
    if (name == "c") return StartCell(attributes);
    if (name == "f") formula_ = std::string(attributes["t"] == "shared" ? "" : attributes["ref"]);
    if (name == "v" || name == "is") has_value_ = true;
    if (name == "rPh") in_phonetic_ = true;
    return absl::OkStatus();
  }

  absl::Status End(absl::string_view name, absl::string_view text) override {
    if (name == "rPh") in_phonetic_ = false;
    if ((name == "v" || name == "t") && !in_phonetic_) AppendUnescaped(text, value_);
    if (name == "c") RETURN_IF_ERROR(EndCell());
    if (name == "row") EndRow();
    if (pending_.size() + value_.size() <= kMaxPendingBytes) return absl::OkStatus();
    return Invalid("its rows are too long");
  }

  absl::Status StartRow(absl::string_view reference) {
    size_t number = rows_ + 1;
    if (!reference.empty() &&
        (!absl::SimpleAtoi(reference, &number) || number <= rows_ || number > kMaxRows))
      return Invalid("the row number ", Quote(reference), " is out of order");
    pending_.append(number - rows_ - 1, '\n');
    rows_ = number;
    column_ = written_ = 0;
    return absl::OkStatus();
  }

  absl::Status StartCell(Attributes attributes) {
    absl::string_view reference = attributes["r"];
    size_t column = TakeColumn(reference);
    if (column == 0) column = column_ + 1;
    if (column <= column_ || column > kMaxColumns)
      return Invalid("the cell ", Quote(attributes["r"]), " is out of order");
    column_ = column;
    type_ = std::string(attributes["t"]);
    size_t style = 0;
    const bool styled = absl::SimpleAtoi(attributes["s"], &style) && style < context_.styles.size();
    style_ = styled ? context_.styles[style] : CellStyle::kNumber;
    value_.clear();
    has_value_ = false;
    formula_.reset();
    return absl::OkStatus();
  }

  // Whether the current cell's formula was never calculated. Programs that write such formulas omit
  // the result, leave it empty, or store 0.
  absl::StatusOr<bool> IsUncalculated() {
    const bool is_text = type_ == "str" || type_ == "inlineStr";
    if (!has_value_ || (value_.empty() && !is_text)) return true;
    double number = 0;
    if (type_ == "s" || (!value_.empty() && (!absl::SimpleAtod(value_, &number) || number != 0)))
      return false;
    if (!asks_to_calculate_) {
      ASSIGN_OR_RETURN(asks_to_calculate_, context_.asks_to_calculate());
    }
    return *asks_to_calculate_;
  }

  // An array formula is stored only in the first cell of its range, so mark the whole range.
  void MarkUncalculated(absl::string_view range) {
    range.remove_prefix(range.find(':') + 1);
    const size_t last_column = std::clamp(TakeColumn(range), column_, kMaxColumns);
    size_t last_row = 0;
    if (!absl::SimpleAtoi(range, &last_row)) last_row = 0;
    for (size_t column = column_; column <= last_column; ++column)
      uncalculated_[column] = std::max(last_row, rows_);
  }

  void WriteUncalculatedUpTo(size_t last_column) {
    for (auto next = uncalculated_.upper_bound(written_);
         next != uncalculated_.end() && next->first <= last_column;) {
      if (next->second >= rows_) {
        Write(next->first,
              absl::StrCat(kFlawMark, "the formula of cell ", CellName(next->first, rows_),
                           " was never calculated; recalculate the workbook in a "
                           "spreadsheet program and save it"));
      }
      next = next->second > rows_ ? std::next(next) : uncalculated_.erase(next);
    }
  }

  absl::Status EndCell() {
    if (formula_) {
      ASSIGN_OR_RETURN(const bool uncalculated, IsUncalculated());
      if (uncalculated) MarkUncalculated(*formula_);
    }
    WriteUncalculatedUpTo(column_);
    if (value_.empty() || column_ <= written_) return absl::OkStatus();
    if (type_ == "e") {
      value_ = absl::StrCat(kFlawMark, "cell ", CellName(column_, rows_), " holds the error ",
                            Quote(value_));
    } else if (type_ == "s") {
      const std::vector<uint32_t>& ends = context_.shared_ends;
      size_t index = 0;
      if (!absl::SimpleAtoi(value_, &index) || index >= ends.size())
        return Invalid("a cell names the shared string ", Quote(value_), ", which is missing");
      const size_t start = index == 0 ? 0 : ends[index - 1];
      value_.assign(context_.shared_text, start, ends[index] - start);
    } else if (type_ == "b") {
      value_ = value_ == "0" ? "FALSE" : "TRUE";
    } else if (double number = 0;
               (type_.empty() || type_ == "n") && absl::SimpleAtod(value_, &number)) {
      value_ = NumberText(number);
    }
    Write(column_, value_);
    return absl::OkStatus();
  }

  void Write(size_t column, const std::string& text) {
    PadTo(column);
    if (text.find_first_of(",\"\r\n") == std::string::npos) {
      pending_ += text;
    } else {
      absl::StrAppend(&pending_, "\"", absl::StrReplaceAll(text, {{"\"", "\"\""}}), "\"");
    }
  }

  void EndRow() {
    WriteUncalculatedUpTo(kMaxColumns);
    widest_ = std::max(widest_, written_);
    if (written_ > 0) PadTo(widest_);
    pending_ += '\n';
  }

  void PadTo(size_t column) {
    pending_.append(column - std::max<size_t>(written_, 1), ',');
    written_ = column;
  }

  std::string NumberText(double number) const {
    constexpr double kDaysInYear = 366;
    constexpr double kLastDay = 2'958'465;
    if (style_ != CellStyle::kNumber && number >= 0 && number <= kLastDay) {
      const bool span =
          style_ == CellStyle::kElapsed || number < (style_ == CellStyle::kClock ? kDaysInYear : 1);
      if (span) return Marked(ClockText(number));
      const double day = number + (context_.counts_from_1904 ? kDaysFrom1900To1904 : 0);
      if (std::optional<std::string> date = FormatDate(SpreadsheetDayToSeconds(day))) return *date;
    }
    // An id must not turn into 1e+10.
    const bool whole = std::abs(number) < 1e18 && number == std::floor(number);
    if (!whole) return Marked(ShortestText(number));
    return std::abs(number) < 1e15 || value_.find_first_of(".eE") != std::string::npos
               ? absl::StrCat(static_cast<int64_t>(number))
               : value_;
  }

  std::string Marked(std::string number) const {
    std::replace(number.begin(), number.end(), '.', context_.decimal_mark);
    return number;
  }

  const SheetContext context_;
  XmlReader reader_;
  std::string pending_;
  size_t rows_ = 0;
  size_t widest_ = 0;
  size_t column_ = 0;   // Of the open cell, from 1.
  size_t written_ = 0;  // The last column of this row that is in `pending_`.
  std::string type_;
  CellStyle style_ = CellStyle::kNumber;
  std::string value_;
  bool has_value_ = false;
  std::optional<std::string> formula_;  // The range that it fills, if that is more than its cell.
  std::map<size_t, size_t> uncalculated_;  // Each column's last uncalculated row.
  std::optional<bool> asks_to_calculate_;
  bool in_phonetic_ = false;
};

}  // namespace

CellStyle StyleOfFormat(absl::string_view format) {
  CellStyle style = CellStyle::kNumber;
  for (size_t i = 0; i < format.size() && format[i] != ';'; ++i) {
    const char letter = absl::ascii_tolower(format[i]);
    if (letter == '\\' || letter == '_' || letter == '*') {
      ++i;
    } else if (letter == '"' || letter == '[') {  // Text, a colour, a locale, or [h].
      const size_t end = std::min(format.find(letter == '[' ? ']' : '"', i + 1), format.size());
      const absl::string_view inside = format.substr(i + 1, end - i - 1);
      if (letter == '[' && !inside.empty() &&
          inside.find_first_not_of("hmsHMS") == absl::string_view::npos)
        return CellStyle::kElapsed;
      i = end;
    } else if (letter == 'y' || letter == 'd') {
      return CellStyle::kDate;
    } else if (letter == 'h' || letter == 's') {
      style = CellStyle::kClock;
    }
  }
  return style;
}

CellStyle StyleOfBuiltIn(int format_id) {
  const auto within = [&](int low, int high) { return format_id >= low && format_id <= high; };
  if (format_id == 46) return CellStyle::kElapsed;
  if (within(18, 21) || within(45, 47)) return CellStyle::kClock;
  // The later ranges are East Asian and Thai dates.
  const bool date = within(14, 22) || within(27, 36) || within(50, 58) || within(71, 81);
  return date ? CellStyle::kDate : CellStyle::kNumber;
}

void AppendUnescaped(absl::string_view text, std::string& to) {
  constexpr size_t kEscapeBytes = 7;
  for (size_t at = 0; (at = text.find("_x00")) != absl::string_view::npos;) {
    uint32_t code = 0;
    const bool escape = text.size() >= at + kEscapeBytes && text[at + kEscapeBytes - 1] == '_' &&
                        absl::SimpleHexAtoi(text.substr(at + 4, 2), &code) && code < 0x80;
    to.append(text.data(), at);
    to += escape ? static_cast<char>(code) : '_';
    text.remove_prefix(at + (escape ? kEscapeBytes : 1));
  }
  to.append(text.data(), text.size());
}

std::unique_ptr<ByteSource> SheetAsCsv(std::unique_ptr<ByteSource> xml, SheetContext context) {
  return std::make_unique<SheetSource>(std::move(xml), std::move(context));
}

}  // namespace matcher::internal
