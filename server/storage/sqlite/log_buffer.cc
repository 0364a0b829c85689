#include "server/storage/sqlite/log_buffer.h"

#include <algorithm>
#include <type_traits>
#include <utility>

namespace matcher::sqlite {

LogBuffer& LogBuffer::Of(sqlite3_file* file) {
  static_assert(std::is_standard_layout_v<LogBuffer>);
  return *reinterpret_cast<LogBuffer*>(const_cast<sqlite3_io_methods*>(file->pMethods));
}

template <auto kMethod, typename... Arguments>
int LogBuffer::AfterFlush(sqlite3_file* file, Arguments... arguments) {
  LogBuffer& buffer = Of(file);
  const int code = buffer.Flush(file);
  return code != SQLITE_OK ? code : (buffer.original_->*kMethod)(file, arguments...);
}

// Closing drops what is gathered, which belongs to no commit.
LogBuffer::LogBuffer(sqlite3* connection) {
  sqlite3_file* file = nullptr;
  sqlite3_file_control(connection, "main", SQLITE_FCNTL_JOURNAL_POINTER, &file);
  if (file == nullptr || file->pMethods == nullptr) return;
  original_ = file->pMethods;
  methods_ = *original_;
  methods_.xWrite = Write;
  methods_.xRead = AfterFlush<&sqlite3_io_methods::xRead>;
  methods_.xSync = AfterFlush<&sqlite3_io_methods::xSync>;
  methods_.xTruncate = AfterFlush<&sqlite3_io_methods::xTruncate>;
  methods_.xFileSize = AfterFlush<&sqlite3_io_methods::xFileSize>;
  file->pMethods = &methods_;
}

int LogBuffer::Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
  LogBuffer& buffer = Of(file);
  if (offset != buffer.offset_ + buffer.size_ || buffer.size_ + size > kCapacity) {
    if (const int code = buffer.Flush(file); code != SQLITE_OK) return code;
    buffer.offset_ = offset;
  }
  // A page has at most 64 KiB.
  std::copy_n(static_cast<const char*>(data), size, buffer.bytes_.begin() + buffer.size_);
  buffer.size_ += size;
  return SQLITE_OK;
}

int LogBuffer::Flush(sqlite3_file* file) {
  if (size_ == 0) return SQLITE_OK;
  return original_->xWrite(file, bytes_.data(), std::exchange(size_, 0), offset_);
}

}  // namespace matcher::sqlite
