#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "exports/formats/byte_source.h"
#include "exports/formats/file.h"

namespace matcher::internal {

// How far a file may unpack: to the size that a flag gives, or else to 32 MiB and 250 times what
// has been read of it. Real logs shrink 5 to 50 times.
class UnpackLimit {
 public:
  // `flag` is the text of --max-unpacked.
  static absl::StatusOr<UnpackLimit> Parse(absl::string_view flag,
                                           std::shared_ptr<const File> file);

  // Wraps `source` so that reading fails once its output exceeds the limit.
  std::unique_ptr<ByteSource> Guard(std::unique_ptr<ByteSource> source) const;

  absl::Status Check(uint64_t unpacked) const;

 private:
  std::shared_ptr<const File> file_;
  std::optional<double> bytes_;
};

}  // namespace matcher::internal
