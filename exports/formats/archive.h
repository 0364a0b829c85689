// Compressed files and archives, through libarchive.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/formats/byte_source.h"
#include "exports/formats/file.h"

namespace matcher::internal {

// Undoes one layer of `format`, which is "xz", "bzip2" or "lz4". Data after its end is an error.
absl::StatusOr<std::unique_ptr<ByteSource>> Decompress(std::unique_ptr<ByteSource> source,
                                                       const char* format);

// A zip or tar file.
class Archive {
 public:
  // `file` must have a size.
  static absl::StatusOr<Archive> Open(std::shared_ptr<File> file, const char* format);

  // The names of its files, in order.
  const std::vector<std::string>& names() const { return names_; }
  // The place of a name, in any letter case.
  std::optional<size_t> Find(absl::string_view name) const;
  absl::StatusOr<std::unique_ptr<ByteSource>> Extract(size_t place) const;

 private:
  std::shared_ptr<File> file_;
  const char* format_ = "";
  std::vector<std::string> names_;
};

}  // namespace matcher::internal
