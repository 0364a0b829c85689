// Zeroes what SQLite's secure_delete misses.
#pragma once

#include <sqlite3.h>

#include <cstdint>

namespace matcher::sqlite {

// When SQLite moves rows between pages, it leaves copies in the unallocated middle of the old page,
// and these outlive the rows. So this zeroes that space in each page on its way from the log to the
// database file. See https://www.sqlite.org/fileformat.html#b_tree_pages.
class PageScrubber {
 public:
  // An overflow or free-list page starts with a page number. In a larger database, that could look
  // like the start of a table's leaf.
  static constexpr uint64_t kMaxPages = 0x0cffffff;

  // Takes over the writes to the connection's database file. It must outlive the connection.
  explicit PageScrubber(sqlite3* connection);
  PageScrubber(const PageScrubber&) = delete;

 private:
  static int Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset);

  sqlite3_io_methods methods_;  // First, so that Write can find this object from the file.
  const sqlite3_io_methods* original_;
};

}  // namespace matcher::sqlite
