// How text is spelled in a cell. The reader and the writer share these rules.
#pragma once

#include <string>
#include <vector>

#include "absl/strings/string_view.h"

namespace matcher::internal {

// Strips whitespace from both ends, including no-break and zero-width spaces, byte-order marks and
// NULs.
absl::string_view Trim(absl::string_view text);

// A name without case, spaces or punctuation: "Arrival Time" and "arrival_time" have one key.
std::string NameKey(absl::string_view name);

// Empty, or a word that exports write for nothing: NA, NULL and the like. Takes trimmed text.
bool IsMissing(absl::string_view text);

// Puts an apostrophe before text that would be taken for a formula or a missing value.
std::string Protect(absl::string_view text);
absl::string_view Unprotect(absl::string_view text);

// Items are joined with `|`. A backslash escapes a bar, a backslash, or a space at an item's end.
std::string JoinList(const std::vector<std::string>& items);
std::vector<std::string> SplitList(absl::string_view text);

// The entries of a flag such as --columns, between commas. A backslash escapes a comma.
std::vector<std::string> SplitEntries(absl::string_view flag);
std::string JoinEntries(const std::vector<std::string>& entries);

// Quotes and joins the first few names, for a message.
std::string ListNames(const std::vector<std::string>& names);

// "1 row", "2 rows".
std::string Count(size_t count, absl::string_view noun);

}  // namespace matcher::internal
