#include "exports/columns/scan.h"

#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/spelling.h"

namespace matcher::internal {

absl::StatusOr<std::vector<uint32_t>> ScanRows(
    LineReader& lines, RowSource& rows, const Settings& settings,
    absl::FunctionRef<absl::Status(const Row&, CellReader&)> take) {
  constexpr size_t kMaxFaultsShown = 3;
  CellReader cells(settings, lines.notes(), lines.wrapping().workbook());
  size_t taken = 0;
  std::vector<uint32_t> skipped;
  std::vector<std::string> faults;

  const auto offer = [&](const Row& row) -> absl::Status {
    absl::Status status = row.fault.empty() ? take(row, cells) : Invalid(row.fault);
    if (status.ok()) {
      ++taken;
      if (row.unended) {
        lines.notes().Add(row.line,
                          "the last line has no line end; check that it is not truncated");
      }
      return status;
    }
    if (row.total) {
      lines.notes().Add(row.line, "a row of totals was left out");
      return absl::OkStatus();
    }
    const bool truncated = row.unended && !row.fault.empty();
    const std::string fault = absl::StrCat(
        LinePlace(lines.name(), row.line), ": ",
        truncated ? "the last line is truncated, and was left out: " : "", status.message());
    if (!truncated && !settings.skip_bad_rows) {
      return Invalid(fault, row.unended ? ". The file may be truncated here" : "",
                     ". --skip-bad-rows goes on without bad rows");
    }
    skipped.push_back(row.line);
    if (skipped.size() <= kMaxFaultsShown || truncated) faults.push_back(fault + ".");
    return absl::OkStatus();
  };

  std::deque<Row> held;
  const auto release = [&]() -> absl::Status {
    for (; !held.empty(); held.pop_front()) RETURN_IF_ERROR(offer(held.front()));
    return absl::OkStatus();
  };
  for (Row row;;) {
    ASSIGN_OR_RETURN(const bool found, rows.Next(row));
    if (!found) break;
    if (row.fault.empty() && !row.total) cells.Learn(row);
    if (cells.Settled()) {
      RETURN_IF_ERROR(release());
      RETURN_IF_ERROR(offer(row));
    } else {
      held.push_back(row);
    }
  }
  RETURN_IF_ERROR(cells.Settle(lines.name(), rows.table().delimiter()));
  RETURN_IF_ERROR(release());

  if (taken == 0 && !skipped.empty()) return Invalid(faults.front(), " No row can be read");
  if (settings.skip_bad_rows && !skipped.empty()) {
    lines.notes().AddSentence(absl::StrCat(lines.name(), ": skipped ",
                                           Count(skipped.size(), "bad row"), " of ",
                                           taken + skipped.size(), "."));
  }
  for (std::string& fault : faults) lines.notes().AddSentence(std::move(fault));
  return skipped;
}

}  // namespace matcher::internal
