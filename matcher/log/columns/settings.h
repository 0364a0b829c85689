#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/agent.h"
#include "matcher/log/cell/date.h"
#include "matcher/log/cell/number.h"
#include "matcher/log/cell/vocabulary.h"
#include "matcher/log/read_options.h"

namespace matcher::internal {

enum class RowShape : uint8_t { kAgents, kTrips, kEvents };

inline constexpr absl::string_view kRowShapeNames[] = {"agents", "trips", "events"};

// One --where.
struct Condition {
  // Letter case aside; and 1 is 1.0.
  bool Holds(absl::string_view cell) const;

  std::string column;
  std::vector<std::string> values;
  bool negated = false;
};

// What the flags say about cells and rows. Unset is for the file to show.
struct Settings {
  static absl::StatusOr<Settings> Parse(const ReadOptions& options);

  std::optional<Side> SideOf(absl::string_view word) const;
  // The user's own words outrank those with a *, and both outrank the keys themselves.
  std::optional<Happening> HappeningOf(absl::string_view word) const;
  RowShape shape() const { return rows.value_or(RowShape::kAgents); }

  std::optional<RowShape> rows;
  BySide<std::string> sides = {"buyer", "seller"};
  std::vector<std::pair<std::string, Happening>> words;
  std::vector<Condition> conditions;
  std::optional<DateOrder> date_order;
  std::optional<Decimal> decimal;
  std::optional<TimeUnit> time_unit;
  std::optional<TimeUnit> duration_unit;
  std::optional<double> value;
  bool reads_jobs = false;
  bool no_header = false;
  bool skip_bad_rows = false;
};

}  // namespace matcher::internal
