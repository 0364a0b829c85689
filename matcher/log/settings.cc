#include "matcher/log/settings.h"

#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "matcher/base/errors.h"
#include "matcher/log/text.h"

namespace matcher::internal {

absl::StatusOr<Settings> Settings::Parse(const ReadOptions& options) {
  Settings settings;
  settings.skip_bad_rows = options.skip_bad_rows;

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
