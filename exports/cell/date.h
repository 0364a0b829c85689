#pragma once

#include <optional>
#include <string>

#include "absl/strings/string_view.h"

namespace matcher::internal {

enum class DateOrder { kDayFirst, kMonthFirst, kYearFirst };

// Returns seconds since 1970 for a date with an optional time of day and zone (UTC by default).
// `order` decides how to read 3/4/2026 and 03-04-26. It is ignored if the date starts with a
// four-digit year or names its month.
std::optional<double> ParseDate(absl::string_view text, DateOrder order);

// Seconds since midnight, from "07:28", "7:28:00.5 PM" and the like.
std::optional<double> ParseTimeOfDay(absl::string_view text);

// A date and a time of day that stood in two cells, as one text for ParseDate. The date may be
// YYMMDD or have a time of midnight, and the time may be only an hour.
std::string JoinDateAndTime(absl::string_view date, absl::string_view time);

// A spreadsheet counts days from 30 December 1899, and keeps times to the millisecond.
inline constexpr double kSpreadsheetDayOf1970 = 25569;
double SpreadsheetDayToSeconds(double day);

// ISO 8601 in UTC, with the digits that ParseDate needs to give back the same number. Unset
// outside the years 1970 to 9999.
std::optional<std::string> FormatDate(double seconds);

}  // namespace matcher::internal
