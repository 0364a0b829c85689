// One sheet of a workbook, as CSV.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/formats/byte_source.h"

namespace matcher::internal {

// What a cell's number format makes of its number.
enum class CellStyle : uint8_t { kNumber, kDate, kClock, kElapsed };

// The style of a format string such as "yyyy-mm-dd hh:mm", or of a built-in format's number.
CellStyle StyleOfFormat(absl::string_view format);
CellStyle StyleOfBuiltIn(int format_id);

// Appends a cell's text, in which _x000D_ stands for the character with that code.
void AppendUnescaped(absl::string_view text, std::string& to);

// What the cells of a sheet refer to.
struct SheetContext {
  std::string shared_text;
  std::vector<uint32_t> shared_ends;  // Where each shared string ends in `shared_text`.
  std::vector<CellStyle> styles;
  bool counts_from_1904 = false;
  char decimal_mark = '.';  // To write numbers with.
  // Whether the file asks to be calculated on loading, so that a formula's 0 is only a placeholder.
  // It is called at most once, since it may be slow.
  std::function<absl::StatusOr<bool>()> asks_to_calculate = [] { return false; };
};

// A line for each row, empty ones too, so that errors name the row. Dates are in ISO 8601. An
// error cell, or a formula that was never calculated, is a flaw.
std::unique_ptr<ByteSource> SheetAsCsv(std::unique_ptr<ByteSource> xml, SheetContext context);

}  // namespace matcher::internal
