#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/formats/byte_source.h"

namespace matcher::internal {

// An open file or pipe.
class File {
 public:
  // The path "-" is standard input. `name` is for errors.
  static absl::StatusOr<std::shared_ptr<File>> Open(const std::string& path,
                                                    absl::string_view name);
  // Copies `source` to an unnamed temporary file, for formats that need random access.
  static absl::StatusOr<std::shared_ptr<File>> Spool(ByteSource& source);

  // Takes ownership of `descriptor`.
  explicit File(int descriptor);
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File();

  // Appends up to a block; false at the end. A pipe ignores `offset`.
  absl::StatusOr<bool> ReadAt(uint64_t offset, std::string& bytes);

  int descriptor() const { return descriptor_; }
  // Unset unless the file is seekable.
  std::optional<uint64_t> size() const { return size_; }
  uint64_t bytes_read() const { return bytes_read_; }

 private:
  int descriptor_;
  std::optional<uint64_t> size_;
  uint64_t bytes_read_ = 0;
};

std::unique_ptr<ByteSource> ReadInOrder(std::shared_ptr<File> file);

}  // namespace matcher::internal
