#include "exports/rows/log_builder.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <span>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"
#include "exports/columns/scan.h"
#include "exports/rows/audit.h"
#include "exports/rows/event_signs.h"
#include "exports/rows/fitness.h"
#include "exports/rows/jobs.h"
#include "exports/rows/pairs.h"
#include "exports/rows/screen.h"
#include "exports/rows/shape_reader.h"
#include "exports/rows/spellings.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/flat_places.h"
#include "matcher/log/main_stretch.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {
namespace {

constexpr uint32_t kGone = UINT32_MAX;

bool ShowsStays(const RowSource& rows) {
  return rows.Has(Field::kPatience) || rows.Has(Field::kDepartureTime) || rows.Has(Field::kWait) ||
         rows.Has(Field::kMatchedTime) || rows.Has(Field::kAbandonedTime);
}

// A mistyped name must not silently make a log without patience.
void WarnIfNobodyLeaves(const RowSource& rows, absl::string_view file, MarketLog& log) {
  const std::vector<std::string> unused = rows.UnusedNames();
  if (unused.empty() || ShowsStays(rows) || rows.Has(Field::kLatestStartTime)) return;
  log.warnings.push_back(absl::StrCat(file, ": there is no patience or departure_time; if one of ",
                                      ListNames(unused), " is that, map it with --columns."));
}

void NoteColumns(const RowSource& rows, MarketLog& log) {
  for (const Column* column : rows.columns()) {
    std::pair names(KeyOfColumn(*column), column->name);
    if (!names.first.empty() && std::ranges::count(log.columns, names) == 0)
      log.columns.push_back(std::move(names));
  }
}

absl::Status CheckNotEvents(const EventSigns& signs, const RowSource& rows,
                            std::span<const LogRow> read, absl::string_view file) {
  const std::vector<Heading>& headings = rows.table().headings();
  const std::optional<size_t> place = signs.FindColumn(headings);
  const size_t open = std::ranges::count(read, kNever, &LogRow::stay);
  if (!place || 4 * open < read.size()) return absl::OkStatus();
  const std::string& name = headings[*place].name;
  return Invalid(file,
                 " seems to have a row for each event: ids come again, each time with another word "
                 "in the column ",
                 Quote(name.empty() ? absl::StrCat("#", *place + 1) : name),
                 ". Pass --rows events; or --rows agents, if each row is a stay of its own");
}

std::unique_ptr<ShapeReader> ReaderFor(const Row& first, FileReading& file) {
  if (file.settings.shape() == RowShape::kAgents) return ReadAgents(file);
  if (file.settings.shape() == RowShape::kTrips) return ReadTrips(file);
  return first.Find(Field::kSequence).column != nullptr && !file.side ? ReadRecord(file)
                                                                      : ReadEvents(file);
}

absl::Status NoRowsLeft(const FileReading& file, const RowSource& rows) {
  const std::string& name = file.lines.name();
  if (file.times == 0 && rows.rows_filtered() > 0)
    return Invalid(name, ": --where keeps none of its rows");
  if (file.times == 0) {
    return Invalid(name,
                   file.settings.words.empty() ? " has a header but no rows"
                                               : " has no rows, or none that --words keeps",
                   file.lines.SheetHint());
  }
  if (file.window.Holds(file.first_time) && file.window.Holds(file.last_time))
    return Invalid(
        name, ": no row gives an arrival; --words arrived=YOUR_WORD names the event that is one");
  return Invalid(name, ": nobody arrives between --from and --to; its times run from ",
                 file.TimeText(file.first_time), " to ", file.TimeText(file.last_time));
}

// `places` has the new place of each row, or kGone.
void MoveChanges(const std::vector<uint32_t>& places, std::vector<LogChange>& changes) {
  for (LogChange& change : changes) {
    if (change.has_row()) change.row = places[change.row];
    if (change.has_seller_row()) change.seller_row = places[change.seller_row];
  }
  std::erase_if(changes, [](const LogChange& change) {
    return change.row == kGone || change.seller_row == kGone;
  });
}

// Stable, and without a second copy of the rows.
void SortByTime(MarketLog& log) {
  std::vector<LogRow>& rows = log.rows;
  std::vector<std::pair<double, size_t>> order;  // Each place's time, and the row that it takes.
  order.reserve(rows.size());
  for (const LogRow& row : rows) order.emplace_back(row.arrival_time, order.size());
  if (!std::is_sorted(order.begin(), order.end())) std::sort(order.begin(), order.end());
  std::vector<uint32_t> places(rows.size());
  for (uint32_t place = 0; place < rows.size(); ++place) places[order[place].second] = place;
  MoveChanges(places, log.changes);
  SortChanges(log);
  for (size_t start = 0; start < rows.size(); ++start) {
    if (order[start].second == start) continue;
    LogRow displaced = std::move(rows[start]);
    size_t place = start;
    while (order[place].second != start) {
      rows[place] = std::move(rows[order[place].second]);
      place = std::exchange(order[place].second, place);
    }
    rows[place] = std::move(displaced);
    order[place].second = place;
  }
}

void RemoveRows(const std::vector<bool>& unwanted, MarketLog& log) {
  std::vector<uint32_t> places;
  uint32_t kept = 0;
  for (size_t row = 0; row < log.rows.size(); ++row) {
    if (!unwanted[row] && kept != row) log.rows[kept] = std::move(log.rows[row]);
    places.push_back(unwanted[row] ? kGone : kept++);
  }
  log.rows.resize(kept);
  MoveChanges(places, log.changes);
}

// A stray row of a much later date does not show that anybody waited until then.
void EndOpenStays(MarketLog& log) {
  const double last_arrival = MainStretchOf(log).last;
  double last_time = last_arrival;
  for (const LogChange& change : log.changes) {
    if (log.rows[change.row].arrival_time <= last_arrival)
      last_time = std::max(last_time, change.time);
  }
  for (const LogRow& row : log.rows) {
    if (row.stay != kNever && row.arrival_time <= last_arrival)
      last_time = std::max(last_time, row.arrival_time + row.stay);
  }
  for (LogRow& row : log.rows) {
    if (row.censored && row.stay == kNever) row.stay = std::max(0.0, last_time - row.arrival_time);
  }
}

}  // namespace

absl::StatusOr<std::unique_ptr<LogBuilder>> LogBuilder::Create(const ReadOptions& options) {
  ASSIGN_OR_RETURN(Settings settings, Settings::Parse(options));
  ASSIGN_OR_RETURN(const Window window, Window::Parse(options, settings));
  std::unique_ptr<LogBuilder> builder(new LogBuilder(options, std::move(settings), window));
  ASSIGN_OR_RETURN(Schema schema, Schema::Parse(options.columns, builder->settings_));
  builder->schema_.emplace(std::move(schema));
  return builder;
}

absl::Status LogBuilder::AddFile(LineReader& lines, std::optional<Side> side) {
  std::vector<Field> required = {Field::kId, Field::kSide, Field::kArrivalTime};
  if (settings_.shape() == RowShape::kEvents)
    required = {Field::kId, Field::kSide, Field::kTime, Field::kEvent};
  if (settings_.shape() == RowShape::kTrips) {
    if (settings_.reads_jobs && !settings_.for_fleet) {
      return Invalid(
          "--sellers-return is not for --rows trips, where each trip's end is a seller already; "
          "--fleet N serves the trips with N sellers who come back");
    }
    if (side) return Invalid("--rows trips takes one LOG, since each trip gives both sides");
    required = {Field::kArrivalTime, Field::kEndTime};
  }
  if (side || settings_.for_fleet) std::erase(required, Field::kSide);
  if (settings_.for_fleet && settings_.shape() != RowShape::kEvents)
    required = {Field::kArrivalTime};
  ASSIGN_OR_RETURN(const std::unique_ptr<Table> table, schema_->OpenTable(lines, required));
  return AddTable(lines, *table, side);
}

absl::Status LogBuilder::AddTable(LineReader& lines, Table& table, std::optional<Side> side) {
  const RowShape shape = settings_.shape();
  FileReading file{settings_, window_, side, lines, log_};
  RowSource rows = schema_->RowsOf(table, /*pairs=*/false);
  if (shape == RowShape::kEvents) rows.KeepUndecided();
  EventSigns signs;
  if (!settings_.rows) {
    rows.Watch([&](const TableRow& whole, const Row& row) {
      signs.Add(row.Find(Field::kId).text, whole, [&](size_t place) { return rows.Uses(place); });
    });
  }

  const size_t rows_before = log_.rows.size();
  std::unique_ptr<ShapeReader> reader;
  const auto take = [&](const Row& row, CellReader& cells) {
    if (reader == nullptr) reader = ReaderFor(row, file);
    return reader->Take(row, cells);
  };
  ASSIGN_OR_RETURN(const std::vector<uint32_t> skipped, ScanRows(lines, rows, settings_, take));
  if (reader != nullptr) RETURN_IF_ERROR(reader->Finish());
  schema_->NoteColumns(rows);
  const bool dated = 2 * file.dated_times > file.times;
  if (file.times > 0) RETURN_IF_ERROR(At(lines.name(), window_.CheckCounts(dated)));
  if (log_.rows.size() == rows_before) {
    if (!side) RETURN_IF_ERROR(schema_->CheckAllFound());
    return NoRowsLeft(file, rows);
  }
  RETURN_IF_ERROR(
      CheckNotEvents(signs, rows, std::span(log_.rows).subspan(rows_before), lines.name()));
  if (rows_before > 0 && log_.dated != dated) {
    return Invalid("only one of ", log_.files.buyer, " and ", lines.name(),
                   " has dates; the times of both must count from the same moment");
  }

  log_.dated = dated;
  log_.trips = shape == RowShape::kTrips;
  log_.skipped_lines.insert(log_.skipped_lines.end(), skipped.begin(), skipped.end());
  NoteColumns(rows, log_);
  if (!side && shape != RowShape::kTrips && !rows.Has(Field::kSide))
    log_.warnings.push_back(lines.name() + ": there is no side, so every row was read as a buyer.");
  for (Side each : kSides) {
    if (side.value_or(each) == each) log_.files[each] = lines.name();
  }
  lines.notes().AppendTo(log_.warnings, lines.name());
  std::ranges::move(rows.UnusedNames(), std::back_inserter(unused_names_));
  if (shape == RowShape::kAgents) WarnIfNobodyLeaves(rows, lines.name(), log_);
  return absl::OkStatus();
}

absl::StatusOr<MarketLog> LogBuilder::Finish(const std::string& pairs) {
  SortByTime(log_);
  if (!settings_.time_unit) RETURN_IF_ERROR(CheckNotDayNumbers(log_));
  if (pairs.empty()) RETURN_IF_ERROR(schema_->CheckAllFound());
  if (settings_.xy_unit) RETURN_IF_ERROR(ProjectFlatPlaces(log_));
  ASSIGN_OR_RETURN(const std::vector<bool> unwanted, ScreenRows(options_, log_));
  RemoveRows(unwanted, log_);
  if (options_.config) {
    ASSIGN_OR_RETURN(const std::vector<bool> unfit,
                     FindUnfitRows(*options_.config, unused_names_, settings_.skip_bad_rows, log_));
    RemoveRows(unfit, log_);
  }
  EndOpenStays(log_);
  if (settings_.for_fleet) RETURN_IF_ERROR(CompleteJobs(log_));
  if (!pairs.empty()) {
    RETURN_IF_ERROR(ReadPairs(pairs, options_, settings_, *schema_, log_));
    RETURN_IF_ERROR(schema_->CheckAllFound());
  }
  if (!log_.recorded_until) SeparateSharedIds(log_);
  WarnOfOddRows(log_);
  WarnOfSpellings(log_);
  if (HasFlatNames(unused_names_) &&
      std::ranges::none_of(log_.rows, [](const LogRow& row) { return !!row.agent.location; }))
    log_.warnings.emplace_back(
        "The columns x and y were not read as places; that needs --xy-unit.");
  log_.skipped_rows += log_.skipped_lines.size();
  return std::move(log_);
}

}  // namespace matcher::internal
