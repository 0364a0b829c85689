#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/reader.h"
#include "matcher/log/sample_table.h"
#include "matcher/log/scan.h"

namespace matcher {

absl::StatusOr<Sample> ReadSample(const std::string& path, const std::string& column,
                                  const ReadOptions& options) {
  ASSIGN_OR_RETURN(const auto settings, internal::Settings::Parse(options));
  ASSIGN_OR_RETURN(auto lines, internal::LineReader::Open(path, options));
  ASSIGN_OR_RETURN(const auto table, internal::OpenSampleTable(lines, column, settings));
  Sample sample;
  const auto take = [&](const internal::Row& row, internal::CellReader& cells) -> absl::Status {
    const internal::Cell cell = row.Find(internal::Field::kValue);
    if (internal::IsMissing(cell)) {
      lines.notes().Add(row.line, "there is no value, so the row was left out");
      return absl::OkStatus();
    }
    ASSIGN_OR_RETURN(const double value, cells.Number(cell));
    sample.values.push_back(value);
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(sample.skipped_rows,
                   internal::ScanRows(lines, *table, settings, take, sample.warnings));
  if (sample.values.empty()) return Invalid(lines.name(), " has no numbers");
  if (table->columns().front().exact) sample.column = table->columns().front().name;
  return sample;
}

}  // namespace matcher
