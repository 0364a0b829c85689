#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "matcher/log/line_reader.h"
#include "matcher/log/settings.h"
#include "matcher/log/table.h"

namespace matcher::internal {

// A table of the one column that `wanted` names or numbers from 1; if that is empty, of the only
// numeric one. A sample has no known names, so its form shows in where its numbers are. The
// result refers to `lines`.
absl::StatusOr<std::unique_ptr<Table>> OpenSampleTable(LineReader& lines, const std::string& wanted,
                                                       const Settings& settings);

}  // namespace matcher::internal
