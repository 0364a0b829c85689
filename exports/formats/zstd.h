#pragma once

#include <memory>

#include "exports/formats/byte_source.h"

namespace matcher::internal {

// Through libzstd, since libarchive refuses the windows of `zstd --long`. It holds one window of
// the output, which is at most 2 GiB.
std::unique_ptr<ByteSource> Unzstd(std::unique_ptr<ByteSource> source);

}  // namespace matcher::internal
