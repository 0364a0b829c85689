#include "exports/columns/time_doubts.h"

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "exports/cell/date.h"
#include "exports/text/notes.h"
#include "matcher/base/errors.h"
#include "matcher/text/number.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr char kMixed[] = "has no date, and is mixed with times that have one";

// Whether the text is a bare number of at least `least`, which has `digits` digits.
bool IsAtLeast(absl::string_view text, double least, size_t digits) {
  if (text.size() < digits && text.find_first_of("eE") == absl::string_view::npos) return false;
  if (text.find(':') != absl::string_view::npos) return false;
  std::optional<double> number = ParseNumber(text, Decimal::kPoint);
  if (!number) number = ParseNumber(text, Decimal::kComma);
  return number >= least;
}

// Whether the text starts as 26-03-04 does.
bool HasShortYear(absl::string_view text) {
  constexpr absl::string_view kForm = "00-00-00";
  if (text.size() < kForm.size()) return false;
  for (size_t i = 0; i < kForm.size(); ++i) {
    if (kForm[i] == '0' ? !absl::ascii_isdigit(text[i]) : text[i] != kForm[i]) return false;
  }
  return text.size() == kForm.size() || !absl::ascii_isdigit(text[kForm.size()]);
}

}  // namespace

void TimeDoubts::Example::Keep(const Cell& cell, uint32_t its_line) {
  if (line != 0) return;
  line = its_line;
  text = absl::StrCat("column ", Quote(cell.column->name), ": ", Quote(Trim(cell.text)));
}

void TimeDoubts::Learn(const Row& row) {
  // A bare duration this large is ambiguous: hours if in seconds, an ordinary wait if in ms.
  constexpr double kLongDuration = 1e4;
  for (size_t i = 0; i < row.size(); ++i) {
    const Cell cell = row[i];
    if (IsTime(cell.column->field)) LearnTime(cell, row.line);
    if (IsDuration(cell.column->field) && !cell.column->unit && !settings_.duration_unit &&
        long_duration_.line == 0 && IsAtLeast(cell.text, kLongDuration, 5))
      long_duration_.Keep(cell, row.line);
  }
}

void TimeDoubts::LearnTime(const Cell& cell, uint32_t line) {
  const absl::string_view text = Trim(cell.text);
  // Fourteen digits are a date and a time.
  if (!has_fine_counts_ && !settings_.time_unit && !cell.column->unit && text.size() != 14)
    has_fine_counts_ = IsAtLeast(text, kLeastEpochMilliseconds, 12);
  if (!settings_.date_order && year_may_be_first_ && HasShortYear(text)) {
    const std::optional<double> year_first = ParseDate(text, DateOrder::kYearFirst);
    year_may_be_first_ = year_first.has_value();
    if (year_first != ParseDate(text, DateOrder::kDayFirst)) short_year_.Keep(cell, line);
  }
  if (has_dates_ ||
      (cell.column->field != Field::kArrivalTime && cell.column->field != Field::kTime))
    return;
  if (const std::optional<double> clock = ParseTimeOfDay(text)) LearnClock(*clock, cell, line);
}

void TimeDoubts::LearnClock(double clock, const Cell& cell, uint32_t line) {
  const double step_back = last_clock_.value_or(clock) - clock;
  last_clock_ = clock;
  ++clocks_;
  if (step_back > kSecondsPerDay * 3 / 4) {
    past_midnight_.Keep(cell, line);
  } else if (step_back > 0) {
    ++steps_back_;
  }
}

absl::Status TimeDoubts::NoteDate() {
  has_dates_ = true;
  if (undated_.line == 0) return absl::OkStatus();
  return Invalid("on line ", undated_.line, ", ", undated_.text, " ", kMixed);
}

absl::Status TimeDoubts::NoteUndated(const Cell& cell, uint32_t line) {
  if (has_dates_)
    return Invalid("column ", Quote(cell.column->name), ": ", Quote(cell.text), " ", kMixed);
  undated_.Keep(cell, line);
  return absl::OkStatus();
}

absl::Status TimeDoubts::Check(absl::string_view file) const {
  const auto doubt = [&](const Example& example, absl::string_view reason) {
    return Invalid(LinePlace(file, example.line), ": ", example.text, " ", reason);
  };
  if (has_dates_ && undated_.line != 0) return doubt(undated_, kMixed);
  if (short_year_.line != 0 && year_may_be_first_) {
    return doubt(short_year_, "may have the year first or last; pass --date-order ymd, dmy or mdy");
  }
  if (has_fine_counts_ && long_duration_.line != 0) {
    return doubt(long_duration_,
                 "may be in seconds, or in the smaller unit of the times; give both units, as in "
                 "--time-unit ms,s or --time-unit ms,ms");
  }
  // A step back in time suggests midnight only if the rows are otherwise mostly sorted.
  if (past_midnight_.line != 0 && 10 * steps_back_ < clocks_) {
    return doubt(past_midnight_,
                 "seems to be on the next day, and the times have no dates. Add them, as in "
                 "--columns arrival_time=DAY+TIME, or sort the rows if they are all of one day");
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
