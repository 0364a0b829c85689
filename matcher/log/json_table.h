#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "matcher/log/line_reader.h"
#include "matcher/log/table.h"

namespace matcher::internal {

// Fails if the file is JSON of another form.
absl::StatusOr<bool> IsJsonLines(const LineReader& lines);

// The keys whose values are mostly numbers in the first lines, and the others.
struct JsonKeys {
  std::vector<std::string> numeric;
  std::vector<std::string> other;
};
JsonKeys SurveyJsonKeys(const LineReader& lines);

// `find` says what a key means, if anything. The result refers to `lines`.
std::unique_ptr<Table> MakeJsonTable(
    LineReader& lines, std::function<std::optional<Column>(absl::string_view key)> find);

}  // namespace matcher::internal
