// Bytes that come a block at a time.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {

inline constexpr size_t kBlockBytes = 1 << 16;

class ByteSource {
 public:
  virtual ~ByteSource() = default;

  // Appends the next block, which may be empty; false at the end, and from then on.
  virtual absl::StatusOr<bool> Read(std::string& bytes) = 0;
};

inline absl::Status TrailingData(absl::string_view format) {
  return Invalid("other data follows the end of the ", format,
                 " data, and may hold rows; pack the whole table again");
}

// Lets the caller look at the first bytes of a source without consuming them.
class PeekedSource final : public ByteSource {
 public:
  static absl::StatusOr<std::unique_ptr<PeekedSource>> Open(std::unique_ptr<ByteSource> source) {
    auto peeked = std::make_unique<PeekedSource>();
    for (bool more = true; more && peeked->start_.size() < kStartBytes;) {
      ASSIGN_OR_RETURN(more, source->Read(peeked->start_));
    }
    peeked->source_ = std::move(source);
    return peeked;
  }

  // Valid until the first Read.
  absl::string_view start() const { return start_; }

  absl::StatusOr<bool> Read(std::string& bytes) override {
    if (start_.empty()) return source_->Read(bytes);
    bytes += std::exchange(start_, {});
    return true;
  }

 private:
  static constexpr size_t kStartBytes = 512;

  std::unique_ptr<ByteSource> source_;
  std::string start_;
};

}  // namespace matcher::internal
