#include "matcher/log/scan.h"

#include <deque>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/text.h"

namespace matcher::internal {

absl::StatusOr<size_t> ScanRows(LineReader& lines, Table& table, const Settings& settings,
                                absl::FunctionRef<absl::Status(const Row&, CellReader&)> take,
                                std::vector<std::string>& warnings) {
  constexpr size_t kMaxFaultsShown = 3;
  CellReader cells(settings, lines.notes());
  size_t taken = 0;
  size_t skipped = 0;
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
    const bool truncated = row.unended && !row.fault.empty();
    const std::string fault = absl::StrCat(
        LinePlace(lines.name(), row.line), ": ",
        truncated ? "the last line is truncated, and was left out: " : "", status.message());
    if (!truncated && !settings.skip_bad_rows) {
      return Invalid(fault, row.unended ? ". The file may be truncated here" : "",
                     ". --skip-bad-rows goes on without bad rows");
    }
    if (++skipped <= kMaxFaultsShown || truncated) faults.push_back(fault + ".");
    return absl::OkStatus();
  };

  std::deque<Row> held;
  const auto release = [&]() -> absl::Status {
    for (; !held.empty(); held.pop_front()) RETURN_IF_ERROR(offer(held.front()));
    return absl::OkStatus();
  };
  for (Row row;;) {
    ASSIGN_OR_RETURN(const bool found, table.Next(row));
    if (!found) break;
    if (row.fault.empty()) cells.Learn(row);
    if (cells.Settled()) {
      RETURN_IF_ERROR(release());
      RETURN_IF_ERROR(offer(row));
    } else {
      held.push_back(row);
    }
  }
  RETURN_IF_ERROR(cells.Settle(lines.name(), table.delimiter()));
  RETURN_IF_ERROR(release());

  if (taken == 0 && skipped > 0) return Invalid(faults.front(), " No row can be read");
  lines.notes().AppendTo(warnings, lines.name());
  if (settings.skip_bad_rows && skipped > 0) {
    warnings.push_back(absl::StrCat(lines.name(), ": skipped ", Count(skipped, "bad row"), " of ",
                                    taken + skipped, "."));
  }
  warnings.insert(warnings.end(), faults.begin(), faults.end());
  return skipped;
}

}  // namespace matcher::internal
