#pragma once

#include <zlib.h>

#include <cstdint>
#include <string_view>

namespace matcher {

// zlib's CRC-32, continued from `checksum`.
inline uint32_t ExtendCrc32(uint32_t checksum, std::string_view bytes) {
  return static_cast<uint32_t>(
      crc32_z(checksum, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

}  // namespace matcher
