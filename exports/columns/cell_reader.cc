#include "exports/columns/cell_reader.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/strip.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/duration.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// The unit of a Unix time is inferred from its size: 1e9 seconds is in 2001, and 1e11 is in 5138.
constexpr double kLeastEpochSeconds = 1e9;

bool IsNumeric(Field field) {
  return IsTime(field) || IsDuration(field) || field == Field::kValue || IsDegrees(field) ||
         IsFlat(field) || field == Field::kUtility || field == Field::kFeature ||
         field == Field::kAttribute || field == Field::kSample;
}

// A duration that names its unit.
std::optional<double> ParseSpelledDuration(absl::string_view text, Decimal decimal) {
  if (IsNumber(text)) return std::nullopt;
  const absl::StatusOr<double> seconds = ParseDuration(
      decimal == Decimal::kPoint ? text : absl::StrReplaceAll(text, {{",", "."}, {".", ","}}));
  return seconds.ok() ? std::optional(*seconds) : std::nullopt;
}

std::optional<double> ParseAmount(const Cell& cell, Decimal decimal) {
  const std::optional<double> number = ParseNumber(cell.text, decimal);
  if (number || !(IsDuration(cell.column->field) || cell.column->field == Field::kSample))
    return number;
  return ParseSpelledDuration(cell.text, decimal);
}

// The mark after the first number of 3/4/2026 or 03-04-26; 0 if the text starts otherwise.
char ShortDateSeparator(absl::string_view text) {
  const size_t digits = text.find_first_not_of("0123456789");
  return digits == 1 || digits == 2 ? text[digits] : '\0';
}

// Seconds since day 0, from the number of a day and a time of day: "21 09:30".
std::optional<double> ParseDayAndClock(absl::string_view text) {
  const size_t space = text.find(' ');
  if (space == absl::string_view::npos) return std::nullopt;
  const std::optional<double> clock = ParseTimeOfDay(text.substr(space + 1));
  const absl::string_view digits = absl::StripSuffix(text.substr(0, space), ".0");
  uint32_t day = 0;
  if (!clock || digits.size() > 3 || !absl::SimpleAtoi(digits, &day)) return std::nullopt;
  return day * kSecondsPerDay + *clock;
}

}  // namespace

bool IsMissing(const Cell& cell) { return IsMissing(Trim(cell.text)); }

absl::string_view TextOf(const Cell& cell) {
  return cell.kind == CellKind::kCsv ? Unprotect(cell.text) : cell.text;
}

template <typename Choice>
void CellReader::Convention<Choice>::Weigh(const Cell& cell, uint32_t line, Choice first,
                                           std::optional<double> first_value, Choice second,
                                           std::optional<double> second_value) {
  if (first_value == second_value) return;
  if (!first_value || !second_value) {
    choice = first_value ? first : second;
    evidence_line = line;
  } else if (doubt_line == 0) {
    doubt_line = line;
    doubt_column = cell.column->name;
    doubt_text = std::string(Trim(cell.text));
  }
}

template <typename Choice>
std::string CellReader::Convention<Choice>::Reason(absl::string_view flag) const {
  if (from_workbook) return absl::StrCat(" as in a workbook (", flag, " overrides it)");
  if (evidence_line == 0) return absl::StrCat(" as ", flag, " says");
  return absl::StrCat(" as on line ", evidence_line, " (", flag, " overrides it)");
}

CellReader::CellReader(const Settings& settings, Notes& notes, bool workbook)
    : settings_(settings), notes_(notes), doubts_(settings) {
  decimal_.choice = settings.decimal;
  if (workbook && !settings.decimal) {
    decimal_.choice = Decimal::kPoint;
    decimal_.from_workbook = true;
  }
  order_.choice = settings.date_order;
}

void CellReader::Learn(const Row& row) {
  doubts_.Learn(row);
  for (size_t i = 0; i < row.size(); ++i) {
    const Cell cell = row[i];
    if (cell.kind == CellKind::kJsonNumber) continue;
    if (!decimal_.choice && IsNumeric(cell.column->field) &&
        cell.text.find_first_of(".,") != absl::string_view::npos) {
      const std::optional<double> point = ParseAmount(cell, Decimal::kPoint);
      const std::optional<double> comma = ParseAmount(cell, Decimal::kComma);
      decimal_.Weigh(cell, row.line, Decimal::kPoint, point, Decimal::kComma, comma);
      if (point && comma && !doubted_comma_ && absl::StrContains(cell.text, ',')) {
        doubted_comma_ = true;  // An ambiguous comma has no default, so report this cell.
        decimal_.doubt_line = 0;
        decimal_.Weigh(cell, row.line, Decimal::kPoint, point, Decimal::kComma, comma);
      }
    }
    if (order_.choice || !IsTime(cell.column->field)) continue;
    const absl::string_view text = Trim(cell.text);
    const bool starts_with_digit = !text.empty() && absl::ascii_isdigit(text[0]);
    if (starts_with_digit && ShortDateSeparator(text) == 0) continue;  // A year or a count.
    order_.Weigh(cell, row.line, DateOrder::kDayFirst, ParseDate(text, DateOrder::kDayFirst),
                 DateOrder::kMonthFirst, ParseDate(text, DateOrder::kMonthFirst));
  }
}

absl::Status CellReader::Settle(absl::string_view file, char delimiter) {
  const auto doubt = [&](const auto& convention, absl::string_view question) {
    return Invalid(LinePlace(file, convention.doubt_line), ": column ",
                   Quote(convention.doubt_column), ": ", Quote(convention.doubt_text), question);
  };
  RETURN_IF_ERROR(doubts_.Check(file));
  if (order_.InDoubt()) {
    if (ShortDateSeparator(order_.doubt_text) != '.') {
      return doubt(order_,
                   " may have the day or the month first, and no other row shows which; "
                   "pass --date-order dmy or --date-order mdy");
    }
    order_.choice = DateOrder::kDayFirst;
    order_.evidence_line = order_.doubt_line;
    notes_.Add(order_.doubt_line,
               "dates with points were read day first; --date-order overrides it");
  }
  if (decimal_.InDoubt()) {
    if (doubted_comma_ || delimiter == ';') {
      return doubt(decimal_,
                   " may have decimals or thousands, and no other number shows which; "
                   "pass --decimal point or --decimal comma");
    }
    decimal_.choice = Decimal::kPoint;
    decimal_.evidence_line = decimal_.doubt_line;
    if (delimiter != ',') {
      notes_.Add(decimal_.doubt_line,
                 "points were read as decimal points; if they separate "
                 "thousands, pass --decimal comma");
    }
  }
  return absl::OkStatus();
}

Decimal CellReader::MarkOf(const Cell& cell) const {
  if (cell.kind == CellKind::kJsonNumber) return Decimal::kPoint;
  return decimal_.choice.value_or(Decimal::kPoint);
}

absl::Status CellReader::NotANumber(const Cell& cell, absl::string_view wanted) const {
  const bool point = MarkOf(cell) == Decimal::kPoint;
  if (!ParseAmount(cell, point ? Decimal::kComma : Decimal::kPoint)) {
    return BadCell(cell, "is not ", wanted);
  }
  return BadCell(cell, "is not a number with a decimal ", point ? "point," : "comma,",
                 decimal_.Reason("--decimal"));
}

absl::StatusOr<double> CellReader::Number(const Cell& cell) const {
  if (const std::optional<double> number = ParseNumber(cell.text, MarkOf(cell))) return *number;
  return NotANumber(cell, "a finite number");
}

absl::StatusOr<double> CellReader::Duration(const Cell& cell) const {
  std::optional<double> seconds = ParseNumber(cell.text, MarkOf(cell));
  if (seconds) {
    const TimeUnit unit = cell.column->unit.value_or(settings_.duration_unit.value_or(TimeUnit{}));
    seconds = unit.ToSeconds(*seconds);
  } else {
    seconds = ParseSpelledDuration(cell.text, MarkOf(cell));
  }
  if (!seconds || !std::isfinite(*seconds)) {
    return NotANumber(cell, "a finite duration of 0 or more, such as 90, 1.5m or 00:01:30");
  }
  if (*seconds < 0) return BadCell(cell, "is negative; a wait is 0 or more");
  return *seconds;
}

Instant CellReader::FromCount(double count, const Column& column, uint32_t line) {
  std::optional<TimeUnit> unit = column.unit ? column.unit : settings_.time_unit;
  if (!unit && count >= kLeastEpochMilliseconds) {
    const int step = count < 1e14 ? 0 : count < 1e17 ? 1 : 2;
    constexpr const char* kNames[] = {"milliseconds", "microseconds", "nanoseconds"};
    unit = ParseTimeUnit(kNames[step]);
    notes_.Add(line,
               absl::StrCat("times were read as ", kNames[step],
                            " since 1970, and durations as seconds; --time-unit overrides it"));
  }
  if (unit == TimeUnit{kSecondsPerDay, 1} && count > kSpreadsheetDayOf1970) {
    return {SpreadsheetDayToSeconds(count), true};
  }
  const double seconds = unit.value_or(TimeUnit{}).ToSeconds(count);
  return {seconds, seconds >= kLeastEpochSeconds};
}

absl::StatusOr<Instant> CellReader::Time(const Cell& cell, uint32_t line) {
  const absl::string_view text = Trim(cell.text);
  const DateOrder order = order_.choice.value_or(DateOrder::kDayFirst);
  const bool digits_only_date = text.size() == 14 && !settings_.time_unit &&
                                std::all_of(text.begin(), text.end(), absl::ascii_isdigit);
  const bool has_clock = absl::StrContains(text, ':');
  const std::optional<double> count = has_clock ? std::nullopt : ParseNumber(text, MarkOf(cell));
  const std::optional<double> date =
      !count || digits_only_date ? ParseDate(text, order) : std::nullopt;
  Instant time;
  if (date) {
    time = {*date, true};
    if (!settings_.date_order && ShortDateSeparator(text) == '-' &&
        ParseDate(text, DateOrder::kYearFirst).value_or(*date) != *date) {
      notes_.Add(line, "the year was read as the last part of the date; --date-order overrides it");
    }
  } else if (count) {
    time = FromCount(*count, *cell.column, line);
  } else if (const std::optional<double> since_midnight = ParseTimeOfDay(text)) {
    time.seconds = *since_midnight;
    notes_.Add(line, "times without a date were read as all on one day");
  } else if (const std::optional<double> since_day_zero = ParseDayAndClock(text)) {
    time.seconds = *since_day_zero;
    notes_.Add(line, "days without a month were read as all in one month, or as a count of days");
  } else if (const auto since_start =
                 has_clock ? std::nullopt : ParseSpelledDuration(text, MarkOf(cell))) {
    time.seconds = *since_start;
  } else if (order_.choice &&
             (ParseDate(text, DateOrder::kDayFirst) || ParseDate(text, DateOrder::kMonthFirst))) {
    return BadCell(cell, "is not a date in the order", order_.Reason("--date-order"));
  } else {
    return NotANumber(cell, "a time, such as 90.5 (seconds) or 2026-03-04T07:28:00Z");
  }
  constexpr double kMostSeconds = 1e18;  // So that no sum or difference of times overflows.
  if (std::abs(time.seconds) > kMostSeconds) return BadCell(cell, "is too large for a time");
  // A file must not mix dates with times that count from 0. Bare numbers of any size may mix.
  if (date) RETURN_IF_ERROR(doubts_.NoteDate());
  if (!time.dated && (!count || time.seconds < kLeastEpochSeconds / 10))
    RETURN_IF_ERROR(doubts_.NoteUndated(cell, line));
  return time;
}

}  // namespace matcher::internal
