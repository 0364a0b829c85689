#include "matcher/text/number.h"

#include <charconv>
#include <cmath>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/strip.h"
#include "absl/types/span.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr absl::string_view kCurrencies[] = {
    "US$", "CA$", "AU$", "NZ$", "HK$", "R$",  "A$",  "C$",  "$",   "€",
    "£",   "¥",   "￥",  "₹",   "₩",   "₽", "₺",   "₪",   "₫",   "₱",
    "฿",   "₦",   "zł",  "Kč",  "kr",  "USD", "EUR", "GBP", "JPY", "CNY",
    "INR", "CHF", "CAD", "AUD", "BRL", "MXN", "SEK", "NOK", "DKK", "PLN"};
constexpr absl::string_view kMinuses[] = {"-", "\u2212", "\u2013"};
constexpr absl::string_view kGroupSeparators[] = {" ", "\u00A0", "\u202F", "\u2009", "'", "\u2019"};

std::optional<double> ParsePlain(absl::string_view text) {
  double number = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  if (error != std::errc() || stop != end || !std::isfinite(number)) return std::nullopt;
  return number;
}

// Removes one of `marks` from either end.
bool ConsumeMark(absl::string_view& text, absl::Span<const absl::string_view> marks) {
  if (text.empty() || (absl::ascii_isdigit(text.front()) && absl::ascii_isdigit(text.back()))) {
    return false;
  }
  for (absl::string_view mark : marks) {
    if (absl::ConsumePrefix(&text, mark) || absl::ConsumeSuffix(&text, mark)) {
      text = Trim(text);
      return true;
    }
  }
  return false;
}

bool ConsumeMinus(absl::string_view& text) {
  if (!absl::StartsWith(text, "(") || !absl::EndsWith(text, ")"))
    return ConsumeMark(text, kMinuses);
  text = Trim(text.substr(1, text.size() - 2));
  return true;
}

size_t MoveDigits(absl::string_view& from, std::string& to) {
  size_t count = 0;
  while (count < from.size() && absl::ascii_isdigit(from[count])) to += from[count++];
  from.remove_prefix(count);
  return count;
}

// Moves a number's integer part to `to`, dropping thousands separators. Returns false if they are
// misplaced.
bool MoveWholePart(absl::string_view& from, Decimal decimal, std::string& to) {
  size_t group = MoveDigits(from, to);
  absl::string_view separator = decimal == Decimal::kPoint ? "," : ".";
  for (absl::string_view other : kGroupSeparators) {
    if (absl::StartsWith(from, other)) separator = other;
  }
  if (!absl::StartsWith(from, separator)) return true;
  if (group == 0 || group > 3 || to[0] == '0') return false;
  while (absl::ConsumePrefix(&from, separator)) {
    group = MoveDigits(from, to);
    if (group != 3 && group != 2) return false;  // India writes 12,34,567.
  }
  return group == 3;
}

}  // namespace

std::optional<double> ParseNumber(absl::string_view text, Decimal decimal) {
  if (decimal == Decimal::kPoint || !absl::StrContains(text, '.')) {
    if (const std::optional<double> number = ParsePlain(text)) return number;
  }
  text = Trim(text);
  bool negative = ConsumeMinus(text);
  if (!negative) absl::ConsumePrefix(&text, "+");
  if (ConsumeMark(text, kCurrencies) && !negative) negative = ConsumeMinus(text);

  std::string plain;
  if (!MoveWholePart(text, decimal, plain)) return std::nullopt;
  if (absl::ConsumePrefix(&text, decimal == Decimal::kPoint ? "." : ",")) {
    plain += '.';
    MoveDigits(text, plain);
  }
  if (!text.empty() && absl::ascii_tolower(text[0]) != 'e') return std::nullopt;
  plain.append(text.data(), text.size());
  const std::optional<double> number = ParsePlain(plain);
  return number && negative ? -*number : number;
}

bool IsNumber(absl::string_view text) {
  return ParseNumber(text, Decimal::kPoint) || ParseNumber(text, Decimal::kComma);
}

std::optional<TimeUnit> ParseTimeUnit(absl::string_view name) {
  static constexpr struct {
    absl::string_view symbol, short_name, name;
    TimeUnit unit;
  } kUnits[] = {
      {"s", "sec", "second", {1, 1}},           {"ms", "milli", "millisecond", {1, 1e3}},
      {"us", "micro", "microsecond", {1, 1e6}}, {"ns", "nano", "nanosecond", {1, 1e9}},
      {"m", "min", "minute", {60, 1}},          {"h", "hr", "hour", {3600, 1}},
      {"d", "day", "day", {kSecondsPerDay, 1}},
  };
  const std::string lower = name == "µs" ? "us" : absl::AsciiStrToLower(name);
  const absl::string_view singular = absl::StripSuffix(lower, "s");
  for (const auto& entry : kUnits) {
    if (lower == entry.symbol || singular == entry.short_name || singular == entry.name) {
      return entry.unit;
    }
  }
  return std::nullopt;
}

}  // namespace matcher::internal
