#include "exports/rows/shape_reader.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "exports/cell/date.h"
#include "exports/rows/agent_cells.h"
#include "exports/rows/jobs.h"
#include "exports/rows/screen.h"
#include "matcher/base/errors.h"
#include "matcher/base/format.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {

absl::StatusOr<double> FileReading::Time(const Row& row, Field field, CellReader& cells) {
  ASSIGN_OR_RETURN(const Cell cell, RequireCell(row, field));
  ASSIGN_OR_RETURN(const Instant time, cells.Time(cell, row.line));
  ++times;
  dated_times += time.dated;
  first_time = std::min(first_time, time.seconds);
  last_time = std::max(last_time, time.seconds);
  return time.seconds;
}

std::string FileReading::TimeText(double time) const {
  return (2 * dated_times > times ? FormatDate(time) : std::nullopt).value_or(ShortestText(time));
}

absl::Status FileReading::Describe(const Row& row, CellReader& cells, LogRow& result) {
  Agent& agent = result.agent;
  if (settings.reads_jobs && agent.side == Side::kBuyer) {
    if (Cell cell = row.Find(Field::kDuration);
        IsMissing(cell) && (settings.duration || settings.for_fleet)) {
      result.duration = settings.duration.value_or(kNoDuration);
    } else {
      ASSIGN_OR_RETURN(cell, RequireCell(row, Field::kDuration));
      ASSIGN_OR_RETURN(result.duration, cells.Duration(cell));
    }
    ASSIGN_OR_RETURN(result.end_location, ReadEndLocation(row, cells));
  }
  if (!settings.segment_column.empty())
    result.segment = std::string(Trim(TextOf(row.Find(Field::kSegment))));
  ASSIGN_OR_RETURN(AgentUpdate traits, ReadTraits(row, cells, lines.notes()));
  log.has_values |= traits.value || settings.value;
  agent.value = kNoValue;
  has_filters |= HasFilters(traits);
  ApplyTraits(std::move(traits), agent);
  if (agent.max_distance && !agent.location)
    return BadCell(row.Find(Field::kMaxDistance), "needs the row to have a location");
  return absl::OkStatus();
}

void FileReading::Add(LogRow row) {
  // Rows are large, so reserve the count estimated from the file's size. Growing by doubling would
  // briefly hold them all twice.
  std::vector<LogRow>& rows = log.rows;
  if (rows.size() == rows.capacity() && rows.size() >= 4096 && lines.Fraction() > 0) {
    const double growth = std::clamp(1.2 / lines.Fraction(), 1.5, 32.0);
    rows.reserve(static_cast<size_t>(growth * static_cast<double>(rows.size())));
  }
  rows.push_back(std::move(row));
}

absl::Status FileReading::Refuse(uint32_t line, absl::string_view fault) {
  if (!settings.skip_bad_rows) {
    return Invalid(LinePlace(lines.name(), line), ": ", fault,
                   ". --skip-bad-rows goes on without bad rows");
  }
  log.skipped_lines.push_back(line);
  lines.notes().Add(line, absl::StrCat(fault, ", so it was skipped"));
  return absl::OkStatus();
}

Outcome OutcomeOf(Happening happening) {
  if (happening == Happening::kMatched) return Outcome::kMatched;
  if (happening == Happening::kAbandoned) return Outcome::kAbandoned;
  return happening == Happening::kExpired ? Outcome::kExpired : Outcome::kWaiting;
}

}  // namespace matcher::internal
