#include "matcher/log/agent_row.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "absl/strings/match.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/schema.h"
#include "matcher/log/text.h"

namespace matcher::internal {
namespace {

bool Says(const Cell& cell, absl::string_view word) {
  return absl::EqualsIgnoreCase(Trim(cell.text), word);
}

absl::Status Absent(Field field) {
  return Invalid("the row has no ", FieldName(field), "; --columns ", FieldName(field),
                 "=YOUR_COLUMN maps your own name for it");
}

absl::Status CheckName(const Cell& cell, absl::string_view name) {
  if (name.size() <= kMaxIdBytes) return absl::OkStatus();
  return BadCell(cell, "has a name of ", name.size(), " bytes; the limit is ", kMaxIdBytes);
}

std::optional<Side> NamedSide(const Cell& cell, const Settings& settings) {
  for (Side side : kSides) {
    if (Says(cell, settings.sides[side])) return side;
  }
  if (Says(cell, "buyer")) return Side::kBuyer;
  if (Says(cell, "seller")) return Side::kSeller;
  return std::nullopt;
}

absl::StatusOr<Side> ReadSide(const Row& row, std::optional<Side> file_side,
                              const Settings& settings) {
  const Cell cell = row.Find(Field::kSide);
  const std::optional<Side> side = NamedSide(cell, settings);
  if (file_side) {
    if (side != Opposite(*file_side)) return *file_side;
    return BadCell(cell, "is in the file of the other side");
  }
  if (side) return *side;
  if (cell.column == nullptr) return Absent(Field::kSide);
  return BadCell(cell, "is neither ", settings.sides.buyer, " nor ", settings.sides.seller,
                 "; --sides BUYER,SELLER gives your own names");
}

absl::Status ReadDeparture(const Row& row, CellReader& cells, LogRow& result) {
  ASSIGN_OR_RETURN(const Cell outcome, RequireCell(row, Field::kOutcome));
  const bool waiting = Says(outcome, "waiting");
  result.censored = waiting || Says(outcome, "matched") || Says(outcome, "expired");
  if (!result.censored && !Says(outcome, "abandoned")) {
    return BadCell(outcome, "is not matched, abandoned, expired or waiting");
  }
  if (waiting && IsMissing(row.Find(Field::kDepartureTime))) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, Field::kDepartureTime));
  ASSIGN_OR_RETURN(const Instant departure, cells.Time(cell, row.line));
  result.stay = departure.seconds - result.arrival_time;
  if (result.stay >= 0) return absl::OkStatus();
  return BadCell(cell, "is before the arrival at ", Quote(row.Find(Field::kArrivalTime).text),
                 ", so the wait is negative");
}

absl::Status ReadStay(const Row& row, CellReader& cells, LogRow& result) {
  const Cell patience = row.Find(Field::kPatience);
  if (!IsMissing(patience)) {
    ASSIGN_OR_RETURN(result.stay, cells.Duration(patience));
    return absl::OkStatus();
  }
  const bool departed = !IsMissing(row.Find(Field::kDepartureTime));
  const Cell outcome = row.Find(Field::kOutcome);
  const bool needs_outcome =
      patience.column == nullptr ? !IsMissing(outcome) : Says(outcome, "waiting");
  return departed || needs_outcome ? ReadDeparture(row, cells, result) : absl::OkStatus();
}

absl::StatusOr<double> ReadDegrees(const Row& row, Field field, double limit, CellReader& cells) {
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, field));
  ASSIGN_OR_RETURN(const double degrees, cells.Number(cell));
  if (std::abs(degrees) <= limit) return degrees;
  return BadCell(cell, "is not from ", -limit, " to ", limit, " degrees");
}

absl::Status ReadLocation(const Row& row, CellReader& cells, Agent& agent) {
  if (IsMissing(row.Find(Field::kLatitude)) && IsMissing(row.Find(Field::kLongitude))) {
    return absl::OkStatus();
  }
  Location& location = agent.location.emplace();
  ASSIGN_OR_RETURN(location.latitude, ReadDegrees(row, Field::kLatitude, 90, cells));
  ASSIGN_OR_RETURN(location.longitude, ReadDegrees(row, Field::kLongitude, 180, cells));
  return absl::OkStatus();
}

// A row has all of its features or none. They count from f0, or from f1.
absl::Status ReadFeatures(const Row& row, CellReader& cells, std::vector<float>& features) {
  size_t count = 0;
  size_t first = 1;
  bool any = false;
  for (size_t i = 0; i < row.size(); ++i) {
    const Cell cell = row[i];
    if (cell.column->field != Field::kFeature) continue;
    ++count;
    if (cell.column->feature == 0) first = 0;
    any = any || !IsMissing(cell);
  }
  if (!any) return absl::OkStatus();
  if (count > kMaxFeatures) {
    return Invalid("the row has ", count, " features; the limit is ", kMaxFeatures);
  }
  features.resize(count);
  for (size_t i = 0; i < row.size(); ++i) {
    const Cell cell = row[i];
    if (cell.column->field != Field::kFeature) continue;
    if (cell.column->feature - first >= count) {
      return BadCell(cell, "follows a gap in the features, which must be f0, f1 and so on");
    }
    ASSIGN_OR_RETURN(const double number, cells.Number(cell));
    // From here on, a double would round to a float's infinity.
    if (std::abs(number) >= 0x1.ffffffp127) return BadCell(cell, "is too large for a 32-bit float");
    constexpr double kLargest = std::numeric_limits<float>::max();
    features[cell.column->feature - first] =
        static_cast<float>(std::clamp(number, -kLargest, kLargest));
  }
  return absl::OkStatus();
}

// The text of a cell that may be left out.
absl::string_view OptionalText(const Cell& cell, uint32_t line, Notes& notes) {
  if (cell.kind != CellKind::kCsv || !IsMissing(cell)) return TextOf(cell);
  if (!Trim(cell.text).empty()) {
    notes.Add(line,
              absl::StrCat("a word such as NA or NULL in the column ", Quote(cell.column->name),
                           " was read as empty; write 'NA if it is a name"));
  }
  return "";
}

absl::Status ReadList(const Row& row, Field field, size_t limit, Notes& notes,
                      std::vector<std::string>& list) {
  const Cell cell = row.Find(field);
  list = SplitList(OptionalText(cell, row.line, notes));
  if (list.size() > limit)
    return BadCell(cell, "has ", list.size(), " items; the limit is ", limit);
  for (const std::string& item : list) RETURN_IF_ERROR(CheckName(cell, item));
  return absl::OkStatus();
}

absl::Status ReadCompatibility(const Row& row, Notes& notes, Agent& agent) {
  const Cell cell = row.Find(Field::kClass);
  agent.agent_class = std::string(OptionalText(cell, row.line, notes));
  RETURN_IF_ERROR(CheckName(cell, agent.agent_class));
  RETURN_IF_ERROR(ReadList(row, Field::kAccepts, kMaxClasses, notes, agent.accepts));
  return ReadList(row, Field::kExcludes, kMaxExcludes, notes, agent.excludes);
}

}  // namespace

absl::StatusOr<Cell> RequireCell(const Row& row, Field field) {
  const Cell cell = row.Find(field);
  if (cell.column == nullptr) return Absent(field);
  if (IsMissing(cell)) return BadCell(cell, "is no value, and this row needs one");
  return cell;
}

absl::StatusOr<std::string> ReadId(const Row& row, Field field) {
  const Cell cell = row.Find(field);
  if (cell.column == nullptr) return Absent(field);
  if (cell.text.empty()) return BadCell(cell, "is no id, and every row needs one");
  const absl::string_view id = TextOf(cell);
  RETURN_IF_ERROR(CheckName(cell, id));
  return std::string(id);
}

absl::StatusOr<AgentRow> ReadAgentRow(const Row& row, std::optional<Side> side,
                                      const Settings& settings, CellReader& cells, Notes& notes) {
  AgentRow result;
  Agent& agent = result.row.agent;
  result.row.line = row.line;
  ASSIGN_OR_RETURN(agent.id, ReadId(row, Field::kId));
  ASSIGN_OR_RETURN(agent.side, ReadSide(row, side, settings));
  ASSIGN_OR_RETURN(const Cell arrival_cell, RequireCell(row, Field::kArrivalTime));
  ASSIGN_OR_RETURN(const Instant arrival, cells.Time(arrival_cell, row.line));
  result.row.arrival_time = arrival.seconds;
  result.dated = arrival.dated;
  RETURN_IF_ERROR(ReadStay(row, cells, result.row));
  if (const Cell value = row.Find(Field::kValue); !IsMissing(value)) {
    ASSIGN_OR_RETURN(agent.value, cells.Number(value));
    result.has_value = true;
  }
  if (const Cell ttl = row.Find(Field::kTtl); !IsMissing(ttl)) {
    ASSIGN_OR_RETURN(agent.ttl, cells.Duration(ttl));
  }
  RETURN_IF_ERROR(ReadLocation(row, cells, agent));
  RETURN_IF_ERROR(ReadFeatures(row, cells, agent.features));
  RETURN_IF_ERROR(ReadCompatibility(row, notes, agent));
  return result;
}

}  // namespace matcher::internal
