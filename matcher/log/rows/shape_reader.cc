#include "matcher/log/rows/shape_reader.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "matcher/base/status_macros.h"
#include "matcher/log/rows/agent_cells.h"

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

absl::Status FileReading::Describe(const Row& row, const CellReader& cells, LogRow& result) {
  Agent& agent = result.agent;
  if (settings.reads_jobs && agent.side == Side::kBuyer) {
    if (const Cell duration = row.Find(Field::kDuration); !IsMissing(duration)) {
      ASSIGN_OR_RETURN(result.duration, cells.Duration(duration));
    } else {
      lines.notes().Add(row.line, "the buyer has no duration, so it was taken as 0");
    }
    ASSIGN_OR_RETURN(result.end_location, ReadEndLocation(row, cells));
  }
  ASSIGN_OR_RETURN(AgentUpdate traits, ReadTraits(row, cells, lines.notes()));
  if (!traits.value && settings.value)
    traits.value = agent.side == Side::kBuyer ? *settings.value : 0;
  log.has_values |= traits.value.has_value();
  if (!traits.value) valueless.Add(row.line, "there is no value, so it was taken as 0");
  has_filters |= HasFilters(traits);
  ApplyTraits(std::move(traits), agent);
  if (agent.max_distance && !agent.location)
    return BadCell(row.Find(Field::kMaxDistance), "needs the row to have a location");
  return absl::OkStatus();
}

void FileReading::Add(LogRow row) {
  // Rows are large, so grow straight to the size that the file promises: the last doubling would
  // hold them all twice.
  std::vector<LogRow>& rows = log.rows;
  if (rows.size() == rows.capacity() && rows.size() >= 4096 && lines.Fraction() > 0) {
    const double growth = std::clamp(1.2 / lines.Fraction(), 1.5, 32.0);
    rows.reserve(static_cast<size_t>(growth * static_cast<double>(rows.size())));
  }
  rows.push_back(std::move(row));
}

Outcome OutcomeOf(Happening happening) {
  if (happening == Happening::kMatched) return Outcome::kMatched;
  if (happening == Happening::kAbandoned) return Outcome::kAbandoned;
  return happening == Happening::kExpired ? Outcome::kExpired : Outcome::kWaiting;
}

}  // namespace matcher::internal
