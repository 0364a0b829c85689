// Workbooks and Parquet files are converted to text. A cell with no usable value becomes one of
// these marks, followed by the reason. It causes an error only if its column is read.
#pragma once

#include "absl/strings/string_view.h"

namespace matcher::internal {

// Unicode keeps these code points for a program's own use.
inline constexpr absl::string_view kFlawMark = "\uFDD0";
// Marks a valid cell whose type or size Matcher cannot use.
inline constexpr absl::string_view kForeignMark = "\uFDD1";

}  // namespace matcher::internal
