#include "exports/rows/window.h"

#include <cmath>
#include <string>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

// Parses the value of --from or --to like a time cell, but without other rows to resolve ambiguity.
absl::Status ParseEdge(const char* flag, const std::string& text, Settings settings,
                       Instant& edge) {
  if (text.empty()) return absl::OkStatus();
  settings.decimal = Decimal::kPoint;
  const Column column{.field = Field::kTime, .name = flag};
  Row row;
  row.Reset(1);
  row.Add(column, text, CellKind::kCsv);
  Notes notes;
  CellReader cells(settings, notes);
  cells.Learn(row);
  const absl::StatusOr<Instant> time = cells.Time(row[0], row.line);
  if (!time.ok() || !cells.Settled())
    return Invalid(flag, ": ", Quote(text), " is not a time such as 2026-03-25T19:28 or 90.5");
  edge = *time;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Window> Window::Parse(const ReadOptions& options, const Settings& settings) {
  Window window;
  RETURN_IF_ERROR(ParseEdge("--from", options.from, settings, window.from_));
  RETURN_IF_ERROR(ParseEdge("--to", options.to, settings, window.to_));
  if (window.from_.seconds >= window.to_.seconds) return Invalid("--from must be before --to");
  return window;
}

absl::Status Window::CheckCounts(bool dated) const {
  for (const Instant& edge : {from_, to_}) {
    if (!std::isfinite(edge.seconds) || edge.dated == dated) continue;
    return Invalid("the log's times ", dated ? "have" : "do not have",
                   " dates, so give --from and --to ",
                   dated ? "with a date, as in 2026-03-25T19:28" : "as the log does");
  }
  return absl::OkStatus();
}

}  // namespace matcher::internal
