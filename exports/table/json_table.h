#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "exports/table/table.h"
#include "exports/text/line_reader.h"

namespace matcher::internal {

// Fails if the file is JSON of another form.
absl::StatusOr<bool> IsJsonLines(const LineReader& lines);

// The keys whose values are mostly numbers in the first lines, and the others.
struct JsonKeys {
  std::vector<std::string> numeric;
  std::vector<std::string> other;
};
JsonKeys SurveyJsonKeys(const LineReader& lines);

// Records at most 1,000 paths that are not `wanted`. `lines` must outlive the result.
std::unique_ptr<Table> MakeJsonTable(LineReader& lines, std::function<bool(const Heading&)> wanted);

}  // namespace matcher::internal
