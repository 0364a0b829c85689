// Small files, read and written whole.
#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace matcher::cli {

// The file must be UTF-8, or have a byte-order mark. The path "-" is standard input.
absl::StatusOr<std::string> ReadTextFile(const std::string& path, size_t max_bytes);

// Refuses a file that its group or others can write. A missing file passes, so that the code that
// reads it reports the error.
absl::Status CheckOnlyOwnerWrites(const std::string& path);

// For a config or a report. A regular file is replaced in one step, so a failure leaves the old one
// whole, and nobody gains access to it. A new one follows the umask.
absl::Status WriteTextFile(const std::string& path, absl::string_view text);

// Like WriteTextFile, but for agents' data, so only the owner can access the file. `write` must
// write to the path that it is given. "-" is passed through unchanged.
absl::Status ReplaceFile(const std::string& path,
                         const std::function<absl::Status(const std::string&)>& write);

// Refuses, before any long work, an output that cannot be written or that would overwrite an
// input or another output. Empty paths are ignored.
absl::Status CheckOutputs(const std::vector<std::string>& outputs, std::vector<std::string> inputs);

}  // namespace matcher::cli
