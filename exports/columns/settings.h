#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/cell/date.h"
#include "exports/cell/vocabulary.h"
#include "exports/read_options.h"
#include "matcher/agent.h"
#include "matcher/text/number.h"

namespace matcher::internal {

enum class RowShape : uint8_t { kAgents, kTrips, kEvents };

inline constexpr absl::string_view kRowShapeNames[] = {"agents", "trips", "events"};

// One --where.
struct Condition {
  // Ignores letter case, and treats 1 and 1.0 as equal.
  bool Holds(absl::string_view cell) const;

  std::string column;
  std::vector<std::string> values;
  bool negated = false;
};

// The parsed flags about cells and rows. An unset value is inferred from the file.
struct Settings {
  static absl::StatusOr<Settings> Parse(const ReadOptions& options);

  std::optional<Side> SideOf(absl::string_view word) const;
  // Tries the exact words of --words first, then its patterns with *, then the built-in names.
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
  std::optional<double> duration;
  std::optional<double> xy_unit;  // In km. If it is set, places are flat.
  std::string segment_column;
  BySide<std::set<std::string>> attributes;  // Those that a formula reads.
  bool reads_jobs = false;
  bool for_fleet = false;
  bool no_header = false;
  bool skip_bad_rows = false;
};

}  // namespace matcher::internal
