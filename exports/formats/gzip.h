#pragma once

#include <memory>

#include "exports/formats/byte_source.h"

namespace matcher::internal {

// Through zlib, since libarchive does not check gzip's checksums.
std::unique_ptr<ByteSource> Gunzip(std::unique_ptr<ByteSource> source);

}  // namespace matcher::internal
