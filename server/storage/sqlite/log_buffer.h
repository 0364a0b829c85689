// Makes one write of a commit.
#pragma once

#include <sqlite3.h>

#include <array>

namespace matcher::sqlite {

// SQLite writes each page of its log, and each page's header, with a call of its own. This gathers
// consecutive writes until the log is next synced or otherwise used. It needs synchronous=FULL,
// under which no other connection sees a commit before its sync.
class LogBuffer {
 public:
  // Takes over the writes to the connection's open log. It must outlive the connection.
  explicit LogBuffer(sqlite3* connection);
  LogBuffer(const LogBuffer&) = delete;

 private:
  // SQLite's own methods write less than 128 KiB at once.
  static constexpr int kCapacity = 120 << 10;

  static LogBuffer& Of(sqlite3_file* file);
  static int Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset);
  // Calls the original `kMethod` once all that is gathered has been written.
  template <auto kMethod, typename... Arguments>
  static int AfterFlush(sqlite3_file* file, Arguments... arguments);
  int Flush(sqlite3_file* file);

  sqlite3_io_methods methods_;  // First, so that the methods can find this object from the file.
  const sqlite3_io_methods* original_ = nullptr;
  sqlite3_int64 offset_ = 0;
  int size_ = 0;
  std::array<char, kCapacity> bytes_;
};

}  // namespace matcher::sqlite
