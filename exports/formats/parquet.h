#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "exports/formats/byte_source.h"
#include "exports/formats/file.h"

namespace matcher::internal {

// The rows of a Parquet file as JSON Lines, from a child process: `python3` with pyarrow. The child
// gets the open file, and never its name. `file` must have a size. FAILED_PRECONDITION, with what
// to install, if either is missing.
absl::StatusOr<std::unique_ptr<ByteSource>> ParquetAsJsonLines(const File& file);

}  // namespace matcher::internal
