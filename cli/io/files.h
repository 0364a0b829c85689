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

// Refuses a file that its group or anyone else may write. One that is missing is left to its
// reader.
absl::Status CheckOnlyOwnerWrites(const std::string& path);

// For a config or a report. A regular file is replaced in one step, so a failure leaves the old one
// whole, and nobody gains access to it. A new one follows the umask.
absl::Status WriteTextFile(const std::string& path, absl::string_view text);

// The same for agents' data, which `write` puts in the file at the path that it is given. The file
// is for its owner alone. "-" is passed on as it is.
absl::Status ReplaceFile(const std::string& path,
                         const std::function<absl::Status(const std::string&)>& write);

// Refuses, before any long work, an output that cannot be written or that would overwrite an
// input or another output. Empty paths are ignored.
absl::Status CheckOutputs(const std::vector<std::string>& outputs, std::vector<std::string> inputs);

}  // namespace matcher::cli
