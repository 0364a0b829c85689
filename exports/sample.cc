#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>

#include "exports/columns/sample_table.h"
#include "exports/columns/scan.h"
#include "exports/reader.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher {
namespace {

// Whether the last value is the sum of nine or more before it. A spreadsheet's total row would
// otherwise look like the extreme of a heavy tail.
bool EndsWithTotal(const std::vector<double>& values) {
  if (values.size() < 10 || values.back() == 0) return false;
  const double sum = std::accumulate(values.begin(), values.end() - 1, 0.0);
  const bool largest = values.back() > *std::max_element(values.begin(), values.end() - 1);
  return largest && std::abs(values.back() - sum) <= 1e-5 * std::abs(values.back());
}

}  // namespace

absl::StatusOr<Sample> ReadSample(const std::string& path, const std::string& column,
                                  const ReadOptions& options) {
  ASSIGN_OR_RETURN(const auto settings, internal::Settings::Parse(options));
  ASSIGN_OR_RETURN(auto lines, internal::LineReader::Open(path, options));
  ASSIGN_OR_RETURN(const auto table, internal::OpenSampleTable(lines, column, settings));
  internal::RowSource rows = table.Rows();
  Sample sample;
  uint32_t last_line = 0;
  const auto take = [&](const internal::Row& row, internal::CellReader& cells) -> absl::Status {
    const internal::Cell cell = row.Find(internal::Field::kSample);
    if (internal::IsMissing(cell)) {
      lines.notes().Add(row.line, "there is no value, so the row was left out");
      return absl::OkStatus();
    }
    absl::StatusOr<double> value = cells.Number(cell);
    if (const auto seconds = value.ok() ? value : cells.Duration(cell);
        seconds.ok() && !value.ok()) {
      lines.notes().Add(row.line, "a duration was read as its seconds");
      value = seconds;
    }
    RETURN_IF_ERROR(value.status());
    sample.values.push_back(*value);
    last_line = row.line;
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(const auto skipped, internal::ScanRows(lines, rows, settings, take));
  sample.skipped_rows = skipped.size();
  lines.notes().AppendTo(sample.warnings, lines.name());
  if (sample.values.empty()) return Invalid(lines.name(), " has no numbers");
  if (EndsWithTotal(sample.values)) {
    sample.values.pop_back();
    sample.warnings.push_back(
        internal::RowsWarning(internal::LinePlace(lines.name(), last_line), 1,
                              "the last number is the total of the others, and was left out"));
  }
  sample.column = table.name;
  return sample;
}

}  // namespace matcher
