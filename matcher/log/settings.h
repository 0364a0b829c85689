#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "matcher/agent.h"
#include "matcher/log/date.h"
#include "matcher/log/number.h"
#include "matcher/log/read_options.h"

namespace matcher::internal {

// What the flags say about cells and rows. Unset is for the file to show.
struct Settings {
  static absl::StatusOr<Settings> Parse(const ReadOptions& options);

  BySide<std::string> sides = {"buyer", "seller"};
  std::optional<DateOrder> date_order;
  std::optional<Decimal> decimal;
  std::optional<TimeUnit> time_unit;
  std::optional<TimeUnit> duration_unit;
  bool skip_bad_rows = false;
};

}  // namespace matcher::internal
