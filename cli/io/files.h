// Small files, read and written whole.
#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace matcher::cli {

// As UTF-8, whatever its encoding. The path "-" is standard input.
absl::StatusOr<std::string> ReadTextFile(const std::string& path, size_t max_bytes);

// A regular file is replaced in one step, so a failure leaves the old one whole.
absl::Status WriteTextFile(const std::string& path, absl::string_view text);

// The same for a file that `write` makes at the path that it is given. "-" is passed on as it is.
absl::Status ReplaceFile(const std::string& path,
                         const std::function<absl::Status(const std::string&)>& write);

// Refuses, before any long work, an output that cannot be written or that would overwrite an
// input or another output. Empty paths are ignored.
absl::Status CheckOutputs(const std::vector<std::string>& outputs, std::vector<std::string> inputs);

}  // namespace matcher::cli
