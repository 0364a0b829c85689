#include "exports/rows/agent_cells.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/cell/coordinates.h"
#include "exports/columns/schema.h"
#include "matcher/base/errors.h"
#include "matcher/base/stable_hash.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

absl::Status Absent(Field field) {
  return Invalid("the row has no ", FieldName(field), "; --columns ", FieldName(field),
                 "=YOUR_COLUMN maps your own name for it");
}

absl::Status CheckName(const Cell& cell, absl::string_view name) {
  if (name.size() <= kMaxIdBytes) return absl::OkStatus();
  return BadCell(cell, "has a name of ", name.size(), " bytes; the limit is ", kMaxIdBytes);
}

absl::StatusOr<double> ReadDegrees(const Row& row, Field field, double limit,
                                   const CellReader& cells) {
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, field));
  ASSIGN_OR_RETURN(const double degrees, cells.Number(cell));
  if (std::abs(degrees) <= limit) return degrees;
  return BadCell(cell, "is not from ", -limit, " to ", limit,
                 " degrees; flat places are x and y, with --xy-unit");
}

struct PlaceFields {
  Field latitude;
  Field longitude;
  Field x;
  Field y;
  Field point;
};

// Until ProjectFlatPlaces, a flat place has y for its latitude and x for its longitude, in km.
absl::StatusOr<double> ReadKm(const Row& row, Field field, double unit, const CellReader& cells) {
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, field));
  ASSIGN_OR_RETURN(const double length, cells.Number(cell));
  return length * unit;
}

absl::StatusOr<std::optional<Location>> ReadPlace(const Row& row, PlaceFields fields,
                                                  const CellReader& cells) {
  if (!IsMissing(row.Find(fields.latitude)) || !IsMissing(row.Find(fields.longitude))) {
    Location location;
    ASSIGN_OR_RETURN(location.latitude, ReadDegrees(row, fields.latitude, 90, cells));
    ASSIGN_OR_RETURN(location.longitude, ReadDegrees(row, fields.longitude, 180, cells));
    return location;
  }
  const std::optional<double> unit = cells.settings().xy_unit;
  if (unit && (!IsMissing(row.Find(fields.x)) || !IsMissing(row.Find(fields.y)))) {
    Location location;
    ASSIGN_OR_RETURN(location.longitude, ReadKm(row, fields.x, *unit, cells));
    ASSIGN_OR_RETURN(location.latitude, ReadKm(row, fields.y, *unit, cells));
    return location;
  }
  const Cell cell = row.Find(fields.point);
  if (IsMissing(cell) || absl::EqualsIgnoreCase(Trim(cell.text), "POINT EMPTY"))
    return std::nullopt;
  // Unless --columns mapped it, a "location" column may hold something else, such as a town's name.
  if (!cell.column->mapped && !IsNamedPoint(cell.text)) return std::nullopt;
  const std::optional<Location> point =
      ParsePoint(cell.kind == CellKind::kJsonArray ? absl::StrCat("[", cell.text, "]")
                                                   : std::string(cell.text));
  if (!point) return BadCell(cell, "is not a point, such as POINT (-73.98 40.76) or GeoJSON's");
  if (unit) {  // Where degrees would have the latitude first, flat places have x.
    const bool x_is_longitude =
        IsNamedPoint(cell.text) || cell.kind == CellKind::kJsonArray || Trim(cell.text)[0] == '[';
    const Location km{point->latitude * *unit, point->longitude * *unit};
    return x_is_longitude ? km : Location{km.longitude, km.latitude};
  }
  if (std::abs(point->latitude) <= 90 && std::abs(point->longitude) <= 180) return point;
  return BadCell(cell, "is not in degrees, with the longitude first; --xy-unit reads flat places");
}

absl::StatusOr<float> ToFeature(const Cell& cell, double number) {
  // From here on, a double would round to a float's infinity.
  if (std::abs(number) >= 0x1.ffffffp127) return BadCell(cell, "is too large for a 32-bit float");
  constexpr double kLargest = std::numeric_limits<float>::max();
  return static_cast<float>(std::clamp(number, -kLargest, kLargest));
}

absl::Status ReadVector(const Cell& cell, std::vector<float>& features) {
  if (IsMissing(cell)) return absl::OkStatus();
  const std::optional<std::vector<double>> numbers = ParseVector(cell.text);
  const bool bracketed =
      cell.kind == CellKind::kJsonArray || absl::StrContains("[{(", Trim(cell.text)[0]);
  // Unless --columns mapped it, a "features" column may hold a list of words or a count.
  if (!cell.column->mapped && (!numbers || (!bracketed && numbers->size() < 2)))
    return absl::OkStatus();
  if (!numbers) return BadCell(cell, "is not a vector of finite numbers, such as [0.5, -1.2]");
  if (numbers->size() > kMaxFeatures)
    return BadCell(cell, "has ", numbers->size(), " features; the limit is ", kMaxFeatures);
  for (double number : *numbers) {
    ASSIGN_OR_RETURN(features.emplace_back(), ToFeature(cell, number));
  }
  return absl::OkStatus();
}

// A row has all of its features or none. They count from f0, or from f1.
absl::Status ReadFeatures(const Row& row, const CellReader& cells, std::vector<float>& features) {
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
  if (!any) return ReadVector(row.Find(Field::kFeatures), features);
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
    ASSIGN_OR_RETURN(features[cell.column->feature - first], ToFeature(cell, number));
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
                      std::optional<std::vector<std::string>>& list) {
  const Cell cell = row.Find(field);
  const absl::string_view text = OptionalText(cell, row.line, notes);
  if (text.empty() && cell.kind != CellKind::kJsonArray) return absl::OkStatus();
  list = SplitList(text);
  if (list->size() > limit)
    return BadCell(cell, "has ", list->size(), " items; the limit is ", limit);
  for (const std::string& item : *list) RETURN_IF_ERROR(CheckName(cell, item));
  return absl::OkStatus();
}

absl::Status ReadAttributesAndRanges(const Row& row, const CellReader& cells, AgentUpdate& traits) {
  for (size_t i = 0; i < row.size(); ++i) {
    const Cell cell = row[i];
    const Column& column = *cell.column;
    if (!HasSubject(column.field) || IsMissing(cell)) continue;
    RETURN_IF_ERROR(CheckName(cell, column.subject));
    ASSIGN_OR_RETURN(const double number, cells.Number(cell));
    size_t count = 0;
    if (column.field == Field::kAttribute) {
      auto& attributes = traits.attributes ? *traits.attributes : traits.attributes.emplace();
      attributes[column.subject] = number;
      count = attributes.size();
    } else {
      auto& ranges = traits.ranges ? *traits.ranges : traits.ranges.emplace();
      Range& range = ranges[column.subject];
      (column.field == Field::kMin ? range.min : range.max) = number;
      if (range.min.value_or(-kNever) > range.max.value_or(kNever))
        return BadCell(cell, "puts the range's min above its max");
      count = ranges.size();
    }
    if (count > kMaxAttributes)
      return BadCell(cell, "is beyond the limit of ", kMaxAttributes,
                     " attributes, or as many ranges");
  }
  return absl::OkStatus();
}

absl::Status ReadFilters(const Row& row, const CellReader& cells, Notes& notes,
                         AgentUpdate& traits) {
  if (const Cell cell = row.Find(Field::kMaxDistance); !IsMissing(cell)) {
    ASSIGN_OR_RETURN(const double km, cells.Number(cell));
    if (km < 0) return BadCell(cell, "is negative");
    traits.max_distance = km;
  }
  RETURN_IF_ERROR(ReadList(row, Field::kRequiredTags, kMaxTags, notes, traits.required_tags));
  // A column that is only named "tags" may hold unrelated text, so ScreenRows checks it later.
  if (absl::Status status = ReadList(row, Field::kTags, kMaxTags, notes, traits.tags);
      !status.ok() && (!row.Find(Field::kTags).column->doubtful() ||
                       row.Find(Field::kRequiredTags).column != nullptr))
    return status;
  return ReadAttributesAndRanges(row, cells, traits);
}

absl::Status ReadTime(const Row& row, Field field, CellReader& cells,
                      std::optional<std::optional<double>>& time) {
  const Cell cell = row.Find(field);
  if (IsMissing(cell)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Instant instant, cells.Time(cell, row.line));
  time = instant.seconds;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Cell> RequireCell(const Row& row, Field field) {
  const Cell cell = row.Find(field);
  if (cell.column == nullptr) return Absent(field);
  if (IsMissing(cell)) return BadCell(cell, "is no value, and this row needs one");
  return cell;
}

absl::StatusOr<uint64_t> ReadSequence(const Row& row, Field field) {
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, field));
  if (uint64_t sequence = 0; absl::SimpleAtoi(cell.text, &sequence)) return sequence;
  return BadCell(cell, "is not a whole number");
}

absl::StatusOr<std::string> ReadId(const Row& row, Field field) {
  const Cell cell = row.Find(field);
  if (cell.column == nullptr) return Absent(field);
  if (cell.text.empty()) return BadCell(cell, "is no id, and every row needs one");
  const absl::string_view id = TextOf(cell);
  RETURN_IF_ERROR(CheckName(cell, id));
  return std::string(id);
}

uint64_t HashCells(const Row& row) {
  uint64_t hash = 0;
  for (size_t i = 0; i < row.size(); ++i) {
    if (const Field field = row[i].column->field; field != Field::kTime && field != Field::kSegment)
      hash = 31 * hash + StableHash({row[i].text.data(), row[i].text.size()});
  }
  return hash;
}

absl::StatusOr<Side> ReadSide(const Row& row, std::optional<Side> file_side,
                              const Settings& settings) {
  const Cell cell = row.Find(Field::kSide);
  const std::optional<Side> side = settings.SideOf(cell.text);
  if (file_side) {
    if (side != Opposite(*file_side)) return *file_side;
    return BadCell(cell, "is in the file of the other side");
  }
  if (side) return *side;
  if (cell.column == nullptr && settings.for_fleet) return Side::kBuyer;
  if (cell.column == nullptr) return Absent(Field::kSide);
  return BadCell(cell, "is neither ", settings.sides.buyer, " nor ", settings.sides.seller,
                 "; --sides BUYER,SELLER gives your own names");
}

absl::StatusOr<std::optional<Location>> ReadLocation(const Row& row, const CellReader& cells) {
  return ReadPlace(
      row, {Field::kLatitude, Field::kLongitude, Field::kX, Field::kY, Field::kLocation}, cells);
}

absl::StatusOr<std::optional<Location>> ReadEndLocation(const Row& row, const CellReader& cells) {
  return ReadPlace(
      row,
      {Field::kEndLatitude, Field::kEndLongitude, Field::kEndX, Field::kEndY, Field::kEndLocation},
      cells);
}

absl::StatusOr<AgentUpdate> ReadTraits(const Row& row, CellReader& cells, Notes& notes) {
  AgentUpdate traits;
  if (const Cell value = row.Find(Field::kValue); !IsMissing(value)) {
    ASSIGN_OR_RETURN(traits.value, cells.Number(value));
  }
  if (const Cell ttl = row.Find(Field::kTtl); !IsMissing(ttl)) {
    ASSIGN_OR_RETURN(traits.ttl, cells.Duration(ttl));
  }
  ASSIGN_OR_RETURN(traits.location, ReadLocation(row, cells));
  std::vector<float> features;
  RETURN_IF_ERROR(ReadFeatures(row, cells, features));
  if (!features.empty() || Trim(row.Find(Field::kFeatures).text) == "[]")
    traits.features = std::move(features);
  const Cell cell = row.Find(Field::kClass);
  if (const absl::string_view name = OptionalText(cell, row.line, notes); !name.empty()) {
    RETURN_IF_ERROR(CheckName(cell, name));
    traits.agent_class = std::string(name);
  }
  RETURN_IF_ERROR(ReadList(row, Field::kAccepts, kMaxClasses, notes, traits.accepts));
  RETURN_IF_ERROR(ReadList(row, Field::kExcludes, kMaxExcludes, notes, traits.excludes));
  RETURN_IF_ERROR(ReadFilters(row, cells, notes, traits));
  RETURN_IF_ERROR(ReadTime(row, Field::kReadyTime, cells, traits.ready_time));
  RETURN_IF_ERROR(ReadTime(row, Field::kLatestStartTime, cells, traits.latest_start_time));
  if (traits.ready_time && traits.latest_start_time && traits.latest_start_time < traits.ready_time)
    return BadCell(row.Find(Field::kLatestStartTime), "is before the ready time");
  return traits;
}

bool HasFilters(const AgentUpdate& traits) {
  return traits.max_distance || traits.tags || traits.required_tags || traits.attributes ||
         traits.ranges;
}

void ApplyTraits(AgentUpdate traits, Agent& agent) {
  if (traits.value) agent.value = *traits.value;
  if (traits.ttl) agent.ttl = traits.ttl;
  if (traits.location) agent.location = traits.location;
  if (traits.features) agent.features = *std::move(traits.features);
  if (traits.agent_class) agent.agent_class = *std::move(traits.agent_class);
  if (traits.accepts) agent.accepts = *std::move(traits.accepts);
  if (traits.excludes) agent.excludes = *std::move(traits.excludes);
  if (traits.max_distance) agent.max_distance = *traits.max_distance;
  if (traits.tags) agent.tags = *std::move(traits.tags);
  if (traits.required_tags) agent.required_tags = *std::move(traits.required_tags);
  if (traits.attributes) agent.attributes = *std::move(traits.attributes);
  if (traits.ranges) agent.ranges = *std::move(traits.ranges);
  if (traits.ready_time) agent.ready_time = *traits.ready_time;
  if (traits.latest_start_time) agent.latest_start_time = *traits.latest_start_time;
}

}  // namespace matcher::internal
