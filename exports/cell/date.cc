#include "exports/cell/date.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/time/civil_time.h"
#include "absl/time/time.h"
#include "absl/types/span.h"
#include "matcher/text/number.h"

namespace matcher::internal {
namespace {

constexpr absl::CivilSecond kEpoch(1970, 1, 1, 0, 0, 0);
constexpr absl::string_view kMonths[] = {"january",   "february", "march",    "april",
                                         "may",       "june",     "july",     "august",
                                         "september", "october",  "november", "december"};
constexpr absl::string_view kWeekdays[] = {"monday", "tuesday",  "wednesday", "thursday",
                                           "friday", "saturday", "sunday"};
// Hours east of UTC. IST is absent: India, Ireland and Israel share it. CST and BST are taken as
// American and British.
constexpr std::pair<absl::string_view, int> kZones[] = {
    {"Z", 0},    {"UTC", 0},  {"GMT", 0},  {"UT", 0},    {"WET", 0},   {"WEST", 1}, {"BST", 1},
    {"CET", 1},  {"CEST", 2}, {"EET", 2},  {"EEST", 3},  {"MSK", 3},   {"SGT", 8},  {"HKT", 8},
    {"JST", 9},  {"KST", 9},  {"EST", -5}, {"EDT", -4},  {"CST", -6},  {"CDT", -5}, {"MST", -7},
    {"MDT", -6}, {"PST", -8}, {"PDT", -7}, {"HST", -10}, {"AEST", 10}, {"AEDT", 11}};

// The text that is still to be read.
struct Cursor {
  template <typename Predicate>
  absl::string_view TakeWhile(Predicate wanted, size_t limit = absl::string_view::npos) {
    size_t count = 0;
    while (count < std::min(limit, rest.size()) && wanted(rest[count])) ++count;
    const absl::string_view taken = rest.substr(0, count);
    rest.remove_prefix(count);
    return taken;
  }
  absl::string_view Digits(size_t limit = absl::string_view::npos) {
    return TakeWhile(absl::ascii_isdigit, limit);
  }
  absl::string_view Word() { return TakeWhile(absl::ascii_isalpha); }
  bool Take(absl::string_view prefix) {
    if (!absl::StartsWithIgnoreCase(rest, prefix)) return false;
    rest.remove_prefix(prefix.size());
    return true;
  }
  void SkipSpaces() {
    while (!rest.empty() && !absl::ascii_isalnum(rest[0]) &&
           (Take(" ") || Take(",") || Take("\u202F") || Take("\u00A0"))) {
    }
  }

  absl::string_view rest;
};

// Parses at most four digits; returns -1 for anything else.
int ToInt(absl::string_view digits) {
  if (digits.empty() || digits.size() > 4) return -1;
  int number = 0;
  for (char digit : digits) number = number * 10 + (digit - '0');
  return number;
}

// Consumes one of `names`, or an abbreviation of three or more letters. Returns its position from
// 1, or 0 if none comes next.
int TakeName(Cursor& cursor, absl::Span<const absl::string_view> names) {
  Cursor after = cursor;
  const absl::string_view word = after.Word();
  for (size_t i = 0; word.size() >= 3 && i < names.size(); ++i) {
    if (absl::StartsWithIgnoreCase(names[i], word)) {
      cursor = after;
      return static_cast<int>(i) + 1;
    }
  }
  return 0;
}

std::optional<absl::CivilDay> MakeDay(absl::string_view year_digits, int month, int day) {
  int year = ToInt(year_digits);
  if (year_digits.size() == 2) {
    year += year < 69 ? 2000 : 1900;
  } else if (year_digits.size() != 4) {
    return std::nullopt;
  }
  const absl::CivilDay date(year, month, day);
  if (date.month() != month || date.day() != day) return std::nullopt;
  return date;
}

std::optional<absl::CivilDay> TakeDay(Cursor& cursor, DateOrder order) {
  if (TakeName(cursor, kWeekdays) != 0) cursor.SkipSpaces();
  if (Cursor after = cursor; after.Digits(8).size() == 8) {
    const absl::string_view digits = std::exchange(cursor, after).rest;
    return MakeDay(digits.substr(0, 4), ToInt(digits.substr(4, 2)), ToInt(digits.substr(6, 2)));
  }
  std::array<absl::string_view, 3> numbers;
  size_t count = 0;
  int named_month = 0;
  for (int part = 0; part < 3; ++part) {
    if (part > 0) {
      cursor.TakeWhile([](char c) { return c == '-' || c == '/' || c == '.'; }, 1);
      cursor.SkipSpaces();
    }
    if (const absl::string_view digits = cursor.Digits(); !digits.empty()) {
      numbers[count++] = digits;
      if (part < 2)
        cursor.Take("st") || cursor.Take("nd") || cursor.Take("rd") || cursor.Take("th");
    } else if (named_month != 0 || (named_month = TakeName(cursor, kMonths)) == 0) {
      return std::nullopt;
    }
  }
  const auto [a, b, c] = numbers;
  if (named_month != 0) {
    const bool year_first = a.size() == 4 || (b.size() != 4 && order == DateOrder::kYearFirst);
    return year_first ? MakeDay(a, named_month, ToInt(b)) : MakeDay(b, named_month, ToInt(a));
  }
  if (a.size() == 4 || order == DateOrder::kYearFirst) return MakeDay(a, ToInt(b), ToInt(c));
  return order == DateOrder::kDayFirst ? MakeDay(c, ToInt(b), ToInt(a))
                                       : MakeDay(c, ToInt(a), ToInt(b));
}

struct Clock {
  int seconds = 0;
  absl::string_view fraction;  // Its digits.
};

std::optional<Clock> TakeClock(Cursor& cursor) {
  int hour = ToInt(cursor.Digits(2));
  const bool colons = cursor.Take(":");
  const absl::string_view minutes = cursor.Digits(2);
  if (hour < 0 || minutes.size() != 2) return std::nullopt;
  Clock clock;
  const bool has_seconds = colons && cursor.Take(":");
  const absl::string_view seconds = has_seconds || !colons ? cursor.Digits(2) : "";
  if (has_seconds || !seconds.empty()) {
    if (seconds.size() != 2) return std::nullopt;
    clock.seconds = ToInt(seconds);
    if (cursor.Take(".") || cursor.Take(",")) clock.fraction = cursor.Digits();
  }
  cursor.SkipSpaces();
  Cursor after = cursor;
  const bool afternoon = after.Take("pm") || after.Take("p.m.");
  if ((afternoon || after.Take("am") || after.Take("a.m.")) && after.Word().empty()) {
    if (hour > 12) return std::nullopt;
    hour = hour % 12 + (afternoon ? 12 : 0);
    cursor = after;
  }
  if (ToInt(minutes) > 59 || clock.seconds > 60) return std::nullopt;  // 60 is a leap second.
  clock.seconds += hour * 3600 + ToInt(minutes) * 60;
  if (clock.seconds > kSecondsPerDay) return std::nullopt;
  return clock;
}

// Takes a name such as America/New_York, and gives its offset at the time `local`.
std::optional<int64_t> TakeRegion(Cursor& cursor, absl::CivilSecond local) {
  const absl::string_view name = cursor.TakeWhile(
      [](char c) { return absl::ascii_isalpha(c) || c == '/' || c == '_' || c == '-'; }, 40);
  absl::TimeZone zone;
  if (!absl::LoadTimeZone(std::string(name), &zone)) return std::nullopt;
  return (local - kEpoch) - absl::ToUnixSeconds(absl::FromCivil(local, zone));
}

// Parses the rest of the text as a time zone, and returns its offset in seconds east of UTC.
std::optional<int64_t> ParseZone(Cursor cursor, absl::CivilSecond local) {
  cursor.SkipSpaces();
  int64_t offset = 0;
  Cursor start = cursor;
  if (const absl::string_view name = cursor.Word(); !name.empty()) {
    if (cursor.Take("/")) {
      const std::optional<int64_t> region = TakeRegion(start, local);
      return start.rest.empty() ? region : std::nullopt;
    }
    const auto* zone = std::find_if(std::begin(kZones), std::end(kZones), [&](const auto& entry) {
      return absl::EqualsIgnoreCase(entry.first, name);
    });
    if (zone == std::end(kZones)) return std::nullopt;
    offset = int64_t{zone->second} * 3600;
    cursor.SkipSpaces();
  }
  if (offset != 0) return cursor.rest.empty() ? std::optional(offset) : std::nullopt;
  const bool west = cursor.Take("-") || cursor.Take("\u2212");
  if (west || cursor.Take("+")) {
    const bool short_hour = Cursor(cursor).Digits().size() == 3;  // +530
    const int hours = ToInt(cursor.Digits(short_hour ? 1 : 2));
    const bool colon = cursor.Take(":");
    const absl::string_view digits = cursor.Digits(2);
    const int minutes = digits.empty() ? 0 : ToInt(digits);
    if (hours < 0 || hours > 18 || minutes > 59 || (colon && digits.size() != 2)) {
      return std::nullopt;
    }
    offset = int64_t{hours * 3600 + minutes * 60} * (west ? -1 : 1);
    // A name after an offset only repeats it: "+0100 CET", "+01:00[Europe/Paris]".
    cursor.SkipSpaces();
    if (cursor.Take("[") || cursor.Take("(")) return offset;
    if (Cursor after = cursor; after.Word().size() >= 3) cursor = after;
  }
  return cursor.rest.empty() ? std::optional(offset) : std::nullopt;
}

// Rounds once, so that a date and the same time in seconds give the same number.
double AddFraction(int64_t seconds, absl::string_view fraction) {
  if (fraction.empty()) return static_cast<double>(seconds);
  const std::string text = absl::StrCat(std::max<int64_t>(seconds, 0), ".", fraction);
  return ParseNumber(text, Decimal::kPoint).value_or(0) +
         static_cast<double>(std::min<int64_t>(seconds, 0));
}

// date(1) puts the year last: "Thu Mar 10 07:28:00 UTC 2016". This moves it before the time.
std::optional<std::string> WithYearBeforeTime(absl::string_view text) {
  if (text.size() < 5 || !absl::ascii_isalpha(text[0])) return std::nullopt;
  const absl::string_view year = text.substr(text.size() - 5);
  const size_t time = text.rfind(' ', text.find(':'));
  if (year[0] != ' ' || Cursor{year.substr(1)}.Digits().size() != 4 || time >= text.size() - 5)
    return std::nullopt;
  return absl::StrCat(text.substr(0, time), year, text.substr(time, text.size() - 5 - time));
}

}  // namespace

std::optional<double> ParseDate(absl::string_view text, DateOrder order) {
  const std::optional<std::string> reordered = WithYearBeforeTime(text);
  Cursor cursor{reordered ? *reordered : text};
  const std::optional<absl::CivilDay> day = TakeDay(cursor, order);
  if (!day) return std::nullopt;
  cursor.SkipSpaces();
  std::optional<Clock> clock = Clock{};
  if (!cursor.rest.empty()) {
    cursor.Take("T") || cursor.Take("at ") || cursor.Take("_");
    clock = TakeClock(cursor);
    if (!clock) return std::nullopt;
  }
  const absl::CivilSecond local = absl::CivilSecond(*day) + clock->seconds;
  const std::optional<int64_t> offset = ParseZone(cursor, local);
  if (!offset) return std::nullopt;
  return AddFraction(local - kEpoch - *offset, clock->fraction);
}

std::optional<double> ParseTimeOfDay(absl::string_view text) {
  Cursor cursor{text};
  const std::optional<Clock> clock = TakeClock(cursor);
  if (!clock || !cursor.rest.empty() || !absl::StrContains(text, ':')) return std::nullopt;
  return AddFraction(clock->seconds, clock->fraction);
}

std::string JoinDateAndTime(absl::string_view date, absl::string_view time) {
  const auto only_digits = [](absl::string_view text) { return Cursor{text}.Digits() == text; };
  for (absl::string_view midnight : {"T00:00:00", " 00:00:00", " 12:00:00 AM", " 0:00"}) {
    const size_t at = date.find(midnight);
    if (at != absl::string_view::npos &&
        date.find_first_not_of(".:0Z+", at + midnight.size()) == absl::string_view::npos)
      date = date.substr(0, at);
  }
  // Databases export a bare time of day with a placeholder date, which is one of these.
  for (absl::string_view day : {"1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01"}) {
    if (time.size() > day.size() && absl::StartsWith(time, day)) time.remove_prefix(day.size() + 1);
  }
  const char* century = date.size() != 6 || !only_digits(date) ? "" : date < "69" ? "20" : "19";
  const bool bare = only_digits(time);  // 7 or 19 is an hour, and 728 is 07:28.
  return absl::StrCat(century, date, " ", bare && time.size() % 2 == 1 ? "0" : "", time,
                      bare && time.size() <= 2 ? ":00" : "");
}

double SpreadsheetDayToSeconds(double day) {
  return std::round((day - kSpreadsheetDayOf1970) * kSecondsPerDay * 1e3) / 1e3;
}

std::optional<std::string> FormatDate(double seconds) {
  constexpr double kYear10000 = 253402300800;
  if (!(seconds >= 0 && seconds < kYear10000)) return std::nullopt;
  std::array<char, 400> buffer;  // The smallest double has 324 decimals.
  const char* end =
      std::to_chars(buffer.data(), buffer.data() + buffer.size(), seconds, std::chars_format::fixed)
          .ptr;
  const absl::string_view digits(buffer.data(), end - buffer.data());
  return absl::StrCat(absl::FormatCivilTime(kEpoch + static_cast<int64_t>(seconds)),
                      digits.substr(std::min(digits.find('.'), digits.size())), "Z");
}

}  // namespace matcher::internal
