#pragma once

#include <cstddef>
#include <string>

#include "absl/strings/string_view.h"

namespace matcher::internal {

// The end of an error about a table's bytes.
inline constexpr char kNotUtf8[] =
    "is not UTF-8; name the file's encoding, as in --encoding windows-1252";

// The place of the first byte that is no part of a UTF-8 character; npos if there is none.
size_t FindBadUtf8(absl::string_view text);
inline bool IsUtf8Text(absl::string_view text) {
  return FindBadUtf8(text) == absl::string_view::npos;
}

// Puts `stand_in` for each such byte, so that the text can be shown. True if there was one.
bool RepairUtf8(std::string& text, absl::string_view stand_in = "?");

}  // namespace matcher::internal
