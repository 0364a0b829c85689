#include "matcher/log/reader.h"

#include <algorithm>
#include <cstdint>
#include <optional>
#include <utility>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/agent_row.h"
#include "matcher/log/audit.h"
#include "matcher/log/pairs.h"
#include "matcher/log/scan.h"
#include "matcher/log/schema.h"
#include "matcher/log/text.h"

namespace matcher {
namespace internal {
namespace {

absl::Status CheckFiles(const LogFiles& files) {
  if (files.buyers.empty() != files.sellers.empty() || files.log.empty() == files.buyers.empty()) {
    return Invalid("give either one log, or both --buyers and --sellers");
  }
  const auto paths = {files.log, files.buyers, files.sellers, files.pairs};
  if (std::count(paths.begin(), paths.end(), "-") > 1) {
    return Invalid("only one file can come from standard input");
  }
  return absl::OkStatus();
}

// Rows are large, so grow straight to the size that the file promises: the last doubling would
// hold them all twice.
void MakeRoom(std::vector<LogRow>& rows, const LineReader& lines) {
  if (rows.size() < rows.capacity() || rows.size() < 4096 || lines.Fraction() == 0) return;
  const double growth = std::clamp(1.2 / lines.Fraction(), 1.5, 32.0);
  rows.reserve(static_cast<size_t>(growth * static_cast<double>(rows.size())));
}

// A mistyped name must not silently make a log without patience.
void WarnIfNobodyLeaves(const Table& table, absl::string_view file, MarketLog& log) {
  const auto ends_a_stay = [](const Column& column) {
    return column.field == Field::kPatience || column.field == Field::kDepartureTime;
  };
  if (table.ignored().empty()) return;
  if (std::any_of(table.columns().begin(), table.columns().end(), ends_a_stay)) return;
  log.warnings.push_back(absl::StrCat(file, ": there is no patience or departure_time; if one of ",
                                      ListNames(table.ignored()),
                                      " is that, map it with --columns."));
}

// Adds a file's rows to `log`. `side` is set if the file has one side only.
absl::Status ReadAgents(const std::string& path, std::optional<Side> side,
                        const ReadOptions& options, const Settings& settings, Schema& schema,
                        MarketLog& log) {
  ASSIGN_OR_RETURN(LineReader lines, LineReader::Open(path, options));
  std::vector<Field> required = {Field::kId, Field::kSide, Field::kArrivalTime};
  if (side) std::erase(required, Field::kSide);
  ASSIGN_OR_RETURN(const auto table, schema.OpenTable(lines, required));

  const size_t rows_before = log.rows.size();
  size_t dated = 0;
  Notes valueless;
  const auto take = [&](const Row& row, CellReader& cells) -> absl::Status {
    ASSIGN_OR_RETURN(AgentRow agent, ReadAgentRow(row, side, settings, cells, lines.notes()));
    dated += agent.dated;
    log.has_values |= agent.has_value;
    if (!agent.has_value) valueless.Add(row.line, "there is no value, so it was taken as 0");
    MakeRoom(log.rows, lines);
    log.rows.push_back(std::move(agent.row));
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(const size_t skipped, ScanRows(lines, *table, settings, take, log.warnings));
  const size_t count = log.rows.size() - rows_before;
  if (count == 0) return Invalid(lines.name(), " has a header but no rows");

  if (rows_before > 0 && log.dated != (2 * dated > count)) {
    return Invalid("only one of ", log.files.buyer, " and ", lines.name(),
                   " has dates; the times of both must count from the same moment");
  }
  log.dated = 2 * dated > count;
  log.skipped_rows += skipped;
  for (Side each : kSides) {
    if (side.value_or(each) == each) log.files[each] = lines.name();
  }
  if (log.has_values) valueless.AppendTo(log.warnings, lines.name());
  WarnIfNobodyLeaves(*table, lines.name(), log);
  schema.NoteColumns(*table);
  return absl::OkStatus();
}

// Stable, and without a second copy of the rows.
void SortByArrival(std::vector<LogRow>& rows) {
  std::vector<std::pair<double, size_t>> order;  // Each place's time, and the row that it takes.
  order.reserve(rows.size());
  for (const LogRow& row : rows) order.emplace_back(row.arrival_time, order.size());
  if (!std::is_sorted(order.begin(), order.end())) std::sort(order.begin(), order.end());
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

void EndOpenStays(std::vector<LogRow>& rows) {
  double last_time = rows.back().arrival_time;
  for (const LogRow& row : rows) {
    if (row.stay != kNever) last_time = std::max(last_time, row.arrival_time + row.stay);
  }
  for (LogRow& row : rows) {
    if (row.censored && row.stay == kNever) row.stay = last_time - row.arrival_time;
  }
}

}  // namespace
}  // namespace internal

absl::StatusOr<MarketLog> ReadLog(const LogFiles& files, const ReadOptions& options) {
  RETURN_IF_ERROR(internal::CheckFiles(files));
  ASSIGN_OR_RETURN(const auto settings, internal::Settings::Parse(options));
  ASSIGN_OR_RETURN(auto schema, internal::Schema::Parse(options.columns));
  MarketLog log;
  const auto read = [&](const std::string& path, std::optional<Side> side) {
    if (path.empty()) return absl::OkStatus();
    return internal::ReadAgents(path, side, options, settings, schema, log);
  };
  RETURN_IF_ERROR(read(files.log, std::nullopt));
  RETURN_IF_ERROR(read(files.buyers, Side::kBuyer));
  RETURN_IF_ERROR(read(files.sellers, Side::kSeller));
  internal::SortByArrival(log.rows);
  if (!settings.time_unit) RETURN_IF_ERROR(internal::CheckNotDayNumbers(log));
  internal::EndOpenStays(log.rows);

  if (!files.pairs.empty()) {
    RETURN_IF_ERROR(internal::ReadPairs(files.pairs, options, settings, schema, log));
  }
  RETURN_IF_ERROR(schema.CheckAllFound());
  internal::SeparateSharedIds(log);
  internal::WarnOfOddRows(log);
  return log;
}

}  // namespace matcher
