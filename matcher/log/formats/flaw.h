// A workbook and a Parquet file come out as text. A cell of theirs that has no value to give comes
// out as one of these marks, and then the reason. It is an error only if the cell is read.
#pragma once

#include "absl/strings/string_view.h"

namespace matcher::internal {

// Unicode keeps these code points for a program's own use.
inline constexpr absl::string_view kFlawMark = "\uFDD0";
// The cell is sound, but of a type or a size that no column takes.
inline constexpr absl::string_view kForeignMark = "\uFDD1";

}  // namespace matcher::internal
