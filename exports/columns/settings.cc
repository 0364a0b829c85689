#include "exports/columns/settings.h"

#include <algorithm>
#include <cstddef>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "matcher/base/checks.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"
#include "matcher/utility/catalog.h"

namespace matcher::internal {
namespace {

absl::Status ParseWords(absl::string_view flag, Settings& settings) {
  for (const std::string& entry : SplitEntries(flag)) {
    const std::pair<absl::string_view, absl::string_view> halves =
        absl::StrSplit(entry, absl::MaxSplits('=', 1));
    const auto* key = std::ranges::find(kHappeningNames, NameKey(halves.first));
    if (key == std::end(kHappeningNames) || !absl::StrContains(entry, '=')) {
      return Invalid("--words: ", Quote(entry), " is not KEY=WORD[|WORD], where KEY is one of ",
                     absl::StrJoin(kHappeningNames, ", "));
    }
    const auto happening = static_cast<Happening>(key - std::begin(kHappeningNames));
    for (absl::string_view word : absl::StrSplit(halves.second, '|')) {
      for (const auto& [earlier, meaning] : settings.words) {
        if (absl::EqualsIgnoreCase(earlier, Trim(word)) && meaning != happening)
          return Invalid("--words gives ", Quote(word), " two meanings");
      }
      settings.words.emplace_back(Trim(word), happening);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<Condition> ParseCondition(absl::string_view flag) {
  std::pair<absl::string_view, absl::string_view> halves =
      absl::StrSplit(flag, absl::MaxSplits('=', 1));
  const bool negated = absl::ConsumeSuffix(&halves.first, "!");
  if (Trim(halves.first).empty() || !absl::StrContains(flag, '='))
    return Invalid("--where: ", Quote(flag),
                   " is not COLUMN=VALUE[|VALUE] or COLUMN!=VALUE[|VALUE]");
  Condition condition{std::string(Trim(halves.first)), SplitList(halves.second), negated};
  if (condition.values.empty()) condition.values.emplace_back();
  return condition;
}

bool IsAmong(absl::string_view word, absl::string_view choices) {
  if (absl::EqualsIgnoreCase(word, choices)) return true;
  for (absl::string_view choice : absl::StrSplit(choices, '|', absl::SkipEmpty())) {
    if (absl::EqualsIgnoreCase(word, choice)) return true;
  }
  return false;
}

// Returns the length in km of a unit, or of a multiple of one, such as a grid's "100m".
absl::StatusOr<double> ParseLengthUnit(absl::string_view flag) {
  constexpr std::pair<absl::string_view, double> kUnits[] = {
      {"m|meter|meters|metre|metres", 1e-3},
      {"km|kilometer|kilometers|kilometre|kilometres", 1},
      {"cm", 1e-5},
      {"mm", 1e-6},
      {"mi|mile|miles", 1.609344},
      {"yd|yard|yards", 0.9144e-3},
      {"ft|foot|feet", 0.3048e-3},
      {"us-ft", 1.2 / 3937},
      {"nmi", 1.852}};
  const size_t digits = std::min(flag.find_first_not_of("0123456789."), flag.size());
  double count = 1;
  if (digits == 0 || (absl::SimpleAtod(flag.substr(0, digits), &count) && count > 0)) {
    for (const auto& [names, km] : kUnits) {
      if (IsAmong(Trim(flag.substr(digits)), names)) return count * km;
    }
  }
  return Invalid(
      "--xy-unit must be m, km, cm, mm, mi, yd, ft, us-ft or nmi, or a multiple such as ",
      "100m; not ", Quote(flag));
}

}  // namespace

bool Condition::Holds(absl::string_view cell) const {
  cell = Trim(cell);
  const auto same = [&](const std::string& value) {
    if (absl::EqualsIgnoreCase(cell, value) || (value.empty() && IsMissing(cell))) return true;
    // Compare as numbers only if one has a decimal point. Otherwise distinct long ids, or codes
    // with leading zeros, would compare equal.
    double numbers[2];
    return (absl::StrContains(cell, '.') || absl::StrContains(value, '.')) &&
           absl::SimpleAtod(cell, &numbers[0]) && absl::SimpleAtod(value, &numbers[1]) &&
           numbers[0] == numbers[1];
  };
  return std::ranges::any_of(values, same) != negated;
}

std::optional<Side> Settings::SideOf(absl::string_view word) const {
  word = Trim(word);
  for (Side side : kSides) {
    if (IsAmong(word, sides[side])) return side;
  }
  if (absl::EqualsIgnoreCase(word, "buyer")) return Side::kBuyer;
  if (absl::EqualsIgnoreCase(word, "seller")) return Side::kSeller;
  return std::nullopt;
}

std::optional<Happening> Settings::HappeningOf(absl::string_view word) const {
  word = Trim(word);
  for (const auto& [own, happening] : words) {
    if (absl::EqualsIgnoreCase(word, own) || (own.empty() && IsMissing(word))) return happening;
  }
  for (const auto& [own, happening] : words) {
    absl::string_view stem = own;
    if (absl::ConsumeSuffix(&stem, "*") && absl::StartsWithIgnoreCase(word, stem)) return happening;
  }
  for (size_t i = 0; i < std::size(kHappeningNames); ++i) {
    if (absl::EqualsIgnoreCase(word, kHappeningNames[i])) return static_cast<Happening>(i);
  }
  return std::nullopt;
}

absl::StatusOr<Settings> Settings::Parse(const ReadOptions& options) {
  Settings settings;
  settings.skip_bad_rows = options.skip_bad_rows;
  settings.value = options.value;
  settings.duration = options.duration;
  settings.segment_column = options.segment_column;
  settings.reads_jobs = options.reads_jobs || options.for_fleet;
  settings.for_fleet = options.for_fleet;
  if (options.duration && !settings.reads_jobs)
    return Invalid("--duration needs --fleet or --sellers-return");
  RETURN_IF_ERROR(CheckNotNegative("--duration", options.duration.value_or(0)));
  if (!options.xy_unit.empty()) {
    ASSIGN_OR_RETURN(settings.xy_unit, ParseLengthUnit(options.xy_unit));
  }
  settings.no_header = options.no_header;
  if (options.config) {
    RETURN_IF_ERROR(CheckUtility(*options.config));
    settings.attributes = NeedsOf(*options.config).attributes;
  }
  RETURN_IF_ERROR(ParseWords(options.words, settings));
  for (const std::string& flag : options.where) {
    ASSIGN_OR_RETURN(settings.conditions.emplace_back(), ParseCondition(flag));
  }

  if (!options.rows.empty()) {
    const auto* name = std::ranges::find(kRowShapeNames, NameKey(options.rows));
    if (name == std::end(kRowShapeNames))
      return Invalid("--rows must be agents, trips or events, not ", Quote(options.rows));
    settings.rows = static_cast<RowShape>(name - std::begin(kRowShapeNames));
  }

  if (!options.sides.empty()) {
    const std::vector<absl::string_view> names = absl::StrSplit(options.sides, ',');
    settings.sides = {absl::AsciiStrToLower(Trim(names.front())),
                      absl::AsciiStrToLower(Trim(names.back()))};
    const auto& [buyer, seller] = settings.sides;
    if (names.size() != 2 || buyer.empty() || seller.empty() || buyer == seller) {
      return Invalid("--sides must be two names, for buyers and then sellers, such as ",
                     "rider,driver; not ", Quote(options.sides));
    }
  }

  const std::string order = NameKey(options.date_order);
  if (order == "dmy") settings.date_order = DateOrder::kDayFirst;
  if (order == "mdy") settings.date_order = DateOrder::kMonthFirst;
  if (order == "ymd") settings.date_order = DateOrder::kYearFirst;
  if (!options.date_order.empty() && !settings.date_order) {
    return Invalid("--date-order must be dmy, mdy or ymd, not ", Quote(options.date_order));
  }

  const std::string mark = absl::AsciiStrToLower(options.decimal);
  if (mark == "point" || mark == ".") settings.decimal = Decimal::kPoint;
  if (mark == "comma" || mark == ",") settings.decimal = Decimal::kComma;
  if (!mark.empty() && !settings.decimal) {
    return Invalid("--decimal must be point or comma, not ", Quote(options.decimal));
  }

  if (!options.time_unit.empty()) {
    const std::vector<absl::string_view> units = absl::StrSplit(options.time_unit, ',');
    settings.time_unit = ParseTimeUnit(Trim(units.front()));
    settings.duration_unit = ParseTimeUnit(Trim(units.back()));
    if (units.size() > 2 || !settings.time_unit || !settings.duration_unit) {
      return Invalid("--time-unit must be s, ms, us, ns, m, h or d, or one for times and one for ",
                     "durations, such as ms,s; not ", Quote(options.time_unit));
    }
  }
  return settings;
}

}  // namespace matcher::internal
