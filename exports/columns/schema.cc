#include "exports/columns/schema.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <tuple>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "exports/table/csv_table.h"
#include "exports/table/json_table.h"
#include "matcher/base/errors.h"
#include "matcher/base/stable_hash.h"
#include "matcher/base/status_macros.h"
#include "matcher/base/suggest.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

// In the order of Field.
constexpr absl::string_view kFieldNames[] = {"id",
                                             "side",
                                             "arrival_time",
                                             "departure_time",
                                             "outcome",
                                             "patience",
                                             "ttl",
                                             "value",
                                             "lat",
                                             "lon",
                                             "x",
                                             "y",
                                             "class",
                                             "accepts",
                                             "excludes",
                                             "max_distance",
                                             "tags",
                                             "required_tags",
                                             "ready_time",
                                             "latest_start_time",
                                             "location",
                                             "features",
                                             "wait",
                                             "matched_time",
                                             "abandoned_time",
                                             "end_time",
                                             "duration",
                                             "end_lat",
                                             "end_lon",
                                             "end_x",
                                             "end_y",
                                             "end_location",
                                             "time",
                                             "event",
                                             "market_sequence",
                                             "market_retry_after",
                                             "market_utility",
                                             "market_steps",
                                             "market_until",
                                             "match_id",
                                             "buyer_id",
                                             "seller_id",
                                             "utility",
                                             "score_time",
                                             "score_sequence",
                                             "f0..fN",
                                             "attribute.NAME",
                                             "min.NAME",
                                             "max.NAME"};

constexpr absl::string_view kLineNumber = "#0";

bool IsOfPairs(Field field) { return field >= Field::kBuyerId && field <= Field::kScoreSequence; }

bool HasTimeUnit(Field field) { return IsTime(field) || IsDuration(field); }

std::pair<Field, uint32_t> Meaning(const Column& column) { return {column.field, column.feature}; }

std::optional<Column> ColumnOfKey(absl::string_view key) {
  static const auto* const kFields = [] {
    auto* fields = new std::map<std::string, Field>;
    for (int i = 0; i < static_cast<int>(Field::kFeature); ++i) {
      fields->emplace(NameKey(kFieldNames[i]), static_cast<Field>(i));
    }
    return fields;
  }();
  if (const auto field = kFields->find(std::string(key)); field != kFields->end()) {
    return Column{.field = field->second};
  }
  if (uint32_t n = 0; absl::StartsWith(key, "f") && absl::SimpleAtoi(key.substr(1), &n)) {
    return Column{.field = Field::kFeature, .feature = n};
  }
  if (key == "endlatitude") return Column{.field = Field::kEndLatitude, .exact = false};
  if (key == "endlongitude" || key == "endlng")
    return Column{.field = Field::kEndLongitude, .exact = false};
  if (key == "latitude") return Column{.field = Field::kLatitude, .exact = false};
  if (key == "longitude" || key == "lng" || key == "long") {
    return Column{.field = Field::kLongitude, .exact = false};
  }
  return std::nullopt;
}

// Only the part before the dot may be in any letter case.
std::optional<Column> ColumnWithSubject(absl::string_view name) {
  name = Trim(name);
  for (const Field field : {Field::kAttribute, Field::kMin, Field::kMax}) {
    const absl::string_view start = absl::StripSuffix(FieldName(field), "NAME");
    if (!absl::StartsWithIgnoreCase(name, start) || name.size() == start.size()) continue;
    const std::string subject(name.substr(start.size()));
    return Column{.field = field,
                  .feature = static_cast<uint32_t>(StableHash(subject)),
                  .name = std::string(name),
                  .subject = subject};
  }
  return std::nullopt;
}

// "wait_ms", "waitMs" and "Wait (in ms)" have a stem and a unit; "Value (USD)" has only a stem.
std::pair<absl::string_view, std::optional<TimeUnit>> SplitUnit(absl::string_view name) {
  name = Trim(name);
  const bool brackets = absl::EndsWith(name, ")") || absl::EndsWith(name, "]");
  size_t word = name.size() - brackets;  // Where the last word starts.
  while (word > 0 && !absl::StrContains("_ -.([", name[word - 1])) {
    --word;
    if (word > 0 && absl::ascii_isupper(name[word]) && absl::ascii_islower(name[word - 1])) break;
  }
  const std::optional<TimeUnit> unit =
      word > 0 ? ParseTimeUnit(NameKey(name.substr(word))) : std::nullopt;
  if (brackets) return {name.substr(0, name.find_last_of("([")), unit};
  return {unit ? name.substr(0, word) : name, unit};
}

// The header is the first line that has the most of the required fields; then the most fields;
// then the most cells.
template <typename Find>
CsvLayout FindHeader(const LineReader& lines, const std::vector<Field>& required, Find find) {
  CsvLayout layout;
  std::tuple<size_t, size_t, size_t> best;
  for (char delimiter : kDelimiters) {
    std::vector<Record> records = SplitHead(lines.head(), delimiter);
    bool improved = false;
    for (size_t i = 0; i < records.size(); ++i) {
      std::vector<Field> fields;
      for (const std::string& cell : records[i].cells) {
        if (const std::optional<Field> field = find(cell)) fields.push_back(*field);
      }
      const size_t have = std::count_if(required.begin(), required.end(), [&](Field field) {
        return std::find(fields.begin(), fields.end(), field) != fields.end();
      });
      const std::tuple score(have, have > 0 ? fields.size() : 0, records[i].cells.size());
      if (score > best) {
        best = score;
        layout.header = i;
        improved = true;
      }
      if (have == required.size()) break;
    }
    if (improved) layout = {delimiter, std::move(records), layout.header};
  }
  if (std::get<0>(best) > 0) return layout;
  layout = GuessLayout(lines);
  if (!layout.header && !layout.records.empty()) layout.header = 0;
  return layout;
}

// Prefers an exact name, then a position, then a name that differs only in case or punctuation.
std::optional<size_t> FindHeading(absl::string_view source, const std::vector<Heading>& headings) {
  source = Trim(source);
  if (source.empty()) return std::nullopt;
  const auto find = [&](auto same) -> std::optional<size_t> {
    const auto found = std::ranges::find_if(headings, same);
    return found != headings.end() ? std::optional<size_t>(found - headings.begin()) : std::nullopt;
  };
  if (const auto place = find([&](const Heading& heading) { return Trim(heading.name) == source; }))
    return place;
  if (size_t n = 0; source[0] == '#' && absl::SimpleAtoi(source.substr(1), &n))
    return find([&](const Heading& heading) { return !heading.nested && --n == 0; });
  const std::string key = NameKey(source);
  return find([&](const Heading& heading) { return !key.empty() && NameKey(heading.name) == key; });
}

bool IsOfJobs(Field field) { return field >= Field::kDuration && field <= Field::kEndLocation; }

// Whether the field may rightly come from the same column as another, as a city is both an agent's
// class and the class that it accepts.
bool MayShareColumn(Field field) {
  return field == Field::kClass || field == Field::kAccepts || field == Field::kTags ||
         field == Field::kRequiredTags || field == Field::kReadyTime || HasSubject(field);
}

absl::Status CheckKindOfPlace(Field field, const Settings& settings) {
  if (IsFlat(field) && !settings.xy_unit) {
    return Invalid("--columns: ", FieldName(field),
                   " needs its unit; pass --xy-unit with m, km, mi or ft");
  }
  if (IsDegrees(field) && settings.xy_unit) {
    return Invalid("--columns: ", FieldName(field),
                   " is in degrees, and --xy-unit is for flat places, which are x and y");
  }
  return absl::OkStatus();
}

bool Belongs(Field field, RowShape shape) {
  if (field >= Field::kEndTime && field <= Field::kEndLocation) return shape == RowShape::kTrips;
  if (field >= Field::kTime && field <= Field::kMatchId) return shape == RowShape::kEvents;
  if (field == Field::kSide) return shape != RowShape::kTrips;
  const bool of_a_stay = field == Field::kArrivalTime || field == Field::kDepartureTime ||
                         field == Field::kOutcome || NeedsMapping(field);
  return !of_a_stay || shape != RowShape::kEvents;
}

}  // namespace

absl::string_view FieldName(Field field) { return kFieldNames[static_cast<int>(field)]; }

std::string KeyOfColumn(const Column& column) {
  if (IsSelector(column.field)) return "";
  if (column.field == Field::kFeature) return absl::StrCat("f", column.feature);
  return absl::StrCat(absl::StripSuffix(FieldName(column.field), "NAME"), column.subject);
}

std::optional<Column> ColumnOfName(absl::string_view name) {
  std::optional<Column> column = ColumnWithSubject(name);
  if (column) return column;
  const auto [stem, unit] = SplitUnit(name);
  column = ColumnOfKey(NameKey(name));
  if (!column && (column = ColumnOfKey(NameKey(stem)))) {
    if (unit && !HasTimeUnit(column->field)) return std::nullopt;
    column->exact = false;
  }
  if (!column) return std::nullopt;
  column->name = std::string(Trim(name));
  if (HasTimeUnit(column->field)) column->unit = unit;
  return column;
}

std::optional<std::vector<size_t>> FindSource(absl::string_view source,
                                              const std::vector<Heading>& headings) {
  if (const std::optional<size_t> whole = FindHeading(source, headings)) return std::vector{*whole};
  if (Trim(source) == kLineNumber) return std::vector<size_t>();
  for (size_t plus = 0; (plus = source.find('+', plus)) != absl::string_view::npos; ++plus) {
    const std::optional<size_t> first = FindHeading(source.substr(0, plus), headings);
    const std::optional<size_t> second = FindHeading(source.substr(plus + 1), headings);
    if (first && second) return std::vector{*first, *second};
  }
  return std::nullopt;
}

absl::StatusOr<Schema> Schema::Parse(absl::string_view flag, const Settings& settings) {
  Schema schema(settings);
  for (const std::string& entry : SplitEntries(flag)) {
    const std::pair<absl::string_view, absl::string_view> names =
        absl::StrSplit(entry, absl::MaxSplits('=', 1));
    std::optional<Column> column = ColumnWithSubject(names.first);
    if (!column) column = ColumnOfKey(NameKey(names.first));
    const std::string key = NameKey(names.second);
    if (!column || key.empty()) {
      return Invalid("--columns: ", Quote(entry), " is not NAME=YOUR_COLUMN, where NAME is one of ",
                     absl::StrJoin(kFieldNames, ", "));
    }
    column->name = std::string(Trim(names.second));
    column->exact = column->mapped = true;
    const bool pairs = IsOfPairs(column->field);
    RETURN_IF_ERROR(CheckKindOfPlace(column->field, settings));
    if (!pairs && !schema.Reads(column->field, /*pairs=*/false)) {
      const RowShape other = Belongs(column->field, RowShape::kAgents)  ? RowShape::kAgents
                             : Belongs(column->field, RowShape::kTrips) ? RowShape::kTrips
                                                                        : RowShape::kEvents;
      return Invalid(
          "--columns: ", FieldName(column->field), " is for ",
          IsOfJobs(column->field) ? "--sellers-return, " : "",
          IsOfJobs(column->field) || column->field == Field::kEndTime ? "--fleet or " : "",
          "--rows ", kRowShapeNames[static_cast<size_t>(other)], ", and the rows are read as ",
          kRowShapeNames[static_cast<size_t>(settings.shape())]);
    }
    for (const Mapping& earlier : schema.mappings_) {
      const bool positional = absl::StrContains(column->name + earlier.column.name, '#');
      const bool shared = Meaning(earlier.column) != Meaning(*column) &&
                          (MayShareColumn(earlier.column.field) || MayShareColumn(column->field));
      if ((positional ? earlier.column.name == column->name : earlier.key == key) && !shared &&
          IsOfPairs(earlier.column.field) == pairs) {
        return Invalid("--columns names the column ", Quote(names.second), " twice");
      }
    }
    schema.mappings_.push_back({*std::move(column), key});
  }
  for (uint32_t place = 0; place < settings.conditions.size(); ++place) {
    const std::string& name = settings.conditions[place].column;
    schema.mappings_.push_back(
        {{.field = Field::kCondition, .feature = place, .name = name}, NameKey(name)});
  }
  if (const std::string& name = settings.segment_column; !name.empty())
    schema.mappings_.push_back({{.field = Field::kSegment, .name = name}, NameKey(name)});
  for (Side side : kSides) {
    for (const std::string& name : settings.attributes[side]) {
      if (std::optional<Column> column = ColumnWithSubject("attribute." + name))
        schema.attributes_.push_back(*std::move(column));
    }
  }
  return schema;
}

bool Schema::Reads(Field field, bool pairs) const {
  if (IsOfPairs(field) || pairs) return IsOfPairs(field) && pairs;
  if (settings_.xy_unit ? IsDegrees(field) : IsFlat(field)) return false;
  if (field == Field::kEndTime && settings_.for_fleet && settings_.shape() == RowShape::kAgents)
    return true;
  return Belongs(field, settings_.shape()) || (settings_.reads_jobs && IsOfJobs(field));
}

std::optional<Column> Schema::Recognize(absl::string_view name, bool pairs) const {
  std::optional<Column> column = ColumnOfName(name);
  if (!column || !Reads(column->field, pairs) || NeedsMapping(column->field)) return std::nullopt;
  for (const Mapping& mapping : mappings_) {
    if (Meaning(mapping.column) == Meaning(*column)) return std::nullopt;
  }
  return column;
}

std::optional<Field> Schema::FieldOf(absl::string_view name, bool pairs) const {
  const std::string key = NameKey(name);
  for (const Mapping& mapping : mappings_) {
    if (key.empty() || !Reads(mapping.column.field, pairs) || mapping.column.name[0] == '#' ||
        mapping.column.field == Field::kSegment)
      continue;
    if (mapping.key == key) return mapping.column.field;
    for (absl::string_view part : absl::StrSplit(mapping.column.name, '+')) {
      if (NameKey(part) == key) return mapping.column.field;
    }
  }
  if (const std::optional<Column> column = Recognize(name, pairs)) return column->field;
  if (!pairs && !key.empty() && key == NameKey(settings_.segment_column)) return Field::kSegment;
  const auto is_named = [&](const Column& attribute) { return NameKey(attribute.subject) == key; };
  if (!pairs && std::ranges::any_of(attributes_, is_named)) return Field::kAttribute;
  return std::nullopt;
}

absl::StatusOr<std::vector<Column>> Schema::Bind(const Table& table, bool pairs) const {
  const std::vector<Heading>& headings = table.headings();
  std::vector<Column> candidates;
  std::vector<bool> mapped(headings.size());
  const auto add = [&](Column column, std::vector<size_t> sources) {
    if (sources.size() == 1) {
      const std::string& name = headings[sources[0]].name;
      if (!name.empty()) column.name = std::string(Trim(name));
      if (HasTimeUnit(column.field)) column.unit = SplitUnit(name).second;
      mapped[sources[0]] = mapped[sources[0]] || !IsSelector(column.field);
    }
    column.sources = std::move(sources);
    candidates.push_back(std::move(column));
  };
  for (const Mapping& mapping : mappings_) {
    if (!Reads(mapping.column.field, pairs)) continue;
    const std::optional<std::vector<size_t>> sources = FindSource(mapping.column.name, headings);
    if (!sources) continue;
    add(mapping.column, *sources);
    // Also bind other headings with an equivalent name. In CSV that leads to an error, but JSON
    // Lines may spell one key in several ways.
    if (sources->size() != 1 || mapping.column.name[0] == '#') continue;
    for (size_t place = 0; place < headings.size(); ++place) {
      if (place != sources->front() &&
          headings[place].nested == headings[sources->front()].nested &&
          NameKey(headings[place].name) == mapping.key) {
        add(mapping.column, {place});
      }
    }
  }
  for (size_t place = 0; place < headings.size(); ++place) {
    if (mapped[place]) continue;
    if (std::optional<Column> column = Recognize(headings[place].name, pairs);
        column && (!headings[place].nested || HasSubject(column->field)))
      add(*std::move(column), {place});
  }
  for (const Column& attribute : attributes_) {
    const auto same = [&](const Column& column) { return Meaning(column) == Meaning(attribute); };
    if (pairs || std::ranges::any_of(candidates, same)) continue;
    if (const std::optional<size_t> place = FindHeading(attribute.subject, headings))
      add(attribute, {*place});
  }
  // A segment may also go by Matcher's name for a column.
  if (!settings_.segment_column.empty() && !FindSource(settings_.segment_column, headings)) {
    const auto named = std::ranges::find(candidates, settings_.segment_column, KeyOfColumn);
    if (named != candidates.end()) add({.field = Field::kSegment}, named->sources);
  }
  if (table.json()) return candidates;

  std::ranges::stable_sort(candidates, std::greater<>(), &Column::exact);
  std::vector<Column> columns;
  std::map<std::pair<Field, uint32_t>, size_t> taken;
  for (const Column& column : candidates) {
    const auto [holder, is_new] = taken.try_emplace(Meaning(column), columns.size());
    if (is_new) {
      columns.push_back(column);
    } else if (columns[holder->second].exact == column.exact && !column.doubtful() &&
               column.field != Field::kSegment) {
      return Invalid(
          "the columns ", Quote(columns[holder->second].name), " and ", Quote(column.name),
          " mean the same; rename one, or choose by position, as in --columns ",
          FieldName(column.field), "=#", column.sources.empty() ? 0 : column.sources[0] + 1);
    }
  }
  return columns;
}

absl::StatusOr<std::unique_ptr<Table>> Schema::OpenTable(LineReader& lines,
                                                         const std::vector<Field>& required) const {
  const bool pairs = IsOfPairs(required.front());
  const auto find = [this, pairs](absl::string_view name) { return FieldOf(name, pairs); };
  ASSIGN_OR_RETURN(const bool json, IsJsonLines(lines));
  if (json)
    return MakeJsonTable(lines,
                         [find](const Heading& heading) { return find(heading.name).has_value(); });

  // The pairs file is expected to have a header, unless --columns maps it by position too.
  const auto is_positional = [](const Mapping& mapping) {
    return IsOfPairs(mapping.column.field) && mapping.column.name[0] == '#';
  };
  const bool headed =
      !settings_.no_header || (pairs && std::ranges::none_of(mappings_, is_positional));
  CsvLayout layout = headed ? FindHeader(lines, required, find) : GuessLayout(lines);
  if (layout.records.empty()) return Invalid(lines.name(), " is empty");
  if (!headed) layout.header.reset();
  const Record& first = layout.records[layout.header.value_or(0)];
  const std::string place = LinePlace(lines.name(), lines.head()[first.first].number);
  if (headed &&
      std::ranges::none_of(first.cells,
                           [&](const std::string& cell) { return find(cell).has_value(); }) &&
      !GuessLayout(lines).header) {
    return Invalid(place, ": it looks like data, and not like a header: ", ListNames(first.cells),
                   ". Pass --no-header, and name the columns by position, as in --columns ",
                   FieldName(required.front()), "=#1", lines.SheetHint());
  }
  std::unique_ptr<Table> table = MakeCsvTable(lines, layout);
  if (const absl::Status status = CheckHeader(*table, required); !status.ok())
    return Invalid(place, ": ", status.message(), lines.SheetHint());
  return table;
}

absl::Status Schema::CheckHeader(const Table& table, const std::vector<Field>& required) const {
  ASSIGN_OR_RETURN(const std::vector<Column> columns, Bind(table, IsOfPairs(required.front())));
  std::vector<std::string> missing;
  std::vector<std::string> hints;
  for (Field field : required) {
    const auto serves = [&](const Column& column) {
      return column.field == field ||
             (field == Field::kEndTime && column.field == Field::kDuration);
    };
    if (std::ranges::any_of(columns, serves)) continue;
    missing.emplace_back(FieldName(field));
    hints.push_back(
        absl::StrCat(FieldName(field), settings_.no_header ? "=#POSITION" : "=YOUR_COLUMN"));
    for (const Mapping& mapping : mappings_) {
      if (mapping.column.field == field) missing.back() = mapping.column.name;
    }
  }
  if (missing.empty()) return absl::OkStatus();
  std::vector<std::string> names;
  for (const Heading& heading : table.headings()) names.push_back(heading.name);
  const std::string found = AllEmpty(names) ? Count(names.size(), "column") : ListNames(names);
  const bool may_be_other = !settings_.rows && !IsOfPairs(required.front());
  return Invalid(AllEmpty(names) ? "the table" : "the header", " lacks ", ListNames(missing),
                 "; it has ", found, ". Map your own names with --columns ",
                 absl::StrJoin(hints, ","),
                 may_be_other ? ". If a row is a trip or an event, say so with --rows" : "",
                 std::ranges::count(missing, "side") > 0
                     ? ". If every row is a buyer, --fleet N gives them sellers"
                     : "");
}

RowSource Schema::RowsOf(Table& table, bool pairs) const {
  return {table, [this, pairs](const Table& grown) { return Bind(grown, pairs); },
          pairs ? std::vector<Condition>() : settings_.conditions};
}

void Schema::NoteColumns(const RowSource& rows) {
  for (const Column* column : rows.columns()) {
    for (Mapping& mapping : mappings_) mapping.found |= Meaning(mapping.column) == Meaning(*column);
  }
  for (std::string& name : rows.UnusedNames()) unused_.push_back(std::move(name));
  for (const Heading& heading : rows.table().headings()) names_.push_back(heading.name);
}

absl::Status Schema::CheckAllFound() const {
  for (const Mapping& mapping : mappings_) {
    if (mapping.found) continue;
    if (mapping.column.field == Field::kSegment) {
      return Invalid("--by: there is no column ", Quote(mapping.column.name),
                     names_.empty() ? "" : Suggest(mapping.column.name, names_));
    }
    return Invalid(mapping.column.field == Field::kCondition ? "--where" : "--columns",
                   ": there is no column ", Quote(mapping.column.name),
                   unused_.empty() ? "" : "; the unused ones are ", ListNames(unused_));
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
