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
  settings.reads_jobs = options.reads_jobs;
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
