#include "server/storage/sqlite/page_scrubber.h"

#include <algorithm>
#include <array>
#include <type_traits>

namespace matcher::sqlite {

PageScrubber::PageScrubber(sqlite3* connection) {
  sqlite3_file* file = nullptr;
  sqlite3_file_control(connection, "main", SQLITE_FCNTL_FILE_POINTER, &file);
  original_ = file->pMethods;
  methods_ = *original_;
  methods_.xWrite = Write;
  file->pMethods = &methods_;
}

// A checkpoint writes one whole page at a time.
int PageScrubber::Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
  constexpr unsigned char kTableLeaf = 0x0d;
  constexpr int kLeafHeaderBytes = 8;
  constexpr int kMaxPageBytes = 65536;
  static_assert(std::is_standard_layout_v<PageScrubber>);
  const auto write = reinterpret_cast<const PageScrubber*>(file->pMethods)->original_->xWrite;
  const auto* page = static_cast<const unsigned char*>(data);
  if (size < kLeafHeaderBytes || size > kMaxPageBytes || page[0] != kTableLeaf)
    return write(file, data, size, offset);
  const int cells = page[3] << 8 | page[4];
  const int pointers_end = kLeafHeaderBytes + 2 * cells;
  const int content = page[5] << 8 | page[6];
  if (content <= pointers_end || content > size) return write(file, data, size, offset);
  std::array<unsigned char, kMaxPageBytes> scrubbed;
  std::copy_n(page, size, scrubbed.begin());
  std::fill(scrubbed.begin() + pointers_end, scrubbed.begin() + content, 0);
  return write(file, scrubbed.data(), size, offset);
}

}  // namespace matcher::sqlite
