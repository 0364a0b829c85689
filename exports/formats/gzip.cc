#include "exports/formats/gzip.h"

#include <zlib.h>

#include <algorithm>
#include <cstddef>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

class GzipSource final : public ByteSource {
 public:
  explicit GzipSource(std::unique_ptr<ByteSource> source) : source_(std::move(source)) {
    constexpr int kGzipWindow = 16 + MAX_WBITS;
    ready_ = inflateInit2(&stream_, kGzipWindow) == Z_OK;
  }
  ~GzipSource() override { inflateEnd(&stream_); }

  absl::StatusOr<bool> Read(std::string& bytes) override {
    if (!ready_) return absl::ResourceExhaustedError("no memory to unpack it");
    while (more_ && packed_.size() - used_ < 2) {
      packed_.erase(0, std::exchange(used_, 0));
      ASSIGN_OR_RETURN(more_, source_->Read(packed_));
    }
    if (between_members_) {
      if (used_ == packed_.size()) return false;
      if (packed_[used_] == '\0') {  // Padding, which another member may follow.
        used_ = std::min(packed_.find_first_not_of('\0', used_), packed_.size());
        return true;
      }
      if (packed_.compare(used_, 2, "\x1F\x8B") != 0) return TrailingData("gzip");
      inflateReset(&stream_);
    }
    const size_t held = bytes.size();
    bytes.resize(held + kBlockBytes);
    stream_.next_in = reinterpret_cast<Bytef*>(packed_.data() + used_);
    stream_.avail_in = static_cast<uInt>(packed_.size() - used_);
    stream_.next_out = reinterpret_cast<Bytef*>(&bytes[held]);
    stream_.avail_out = kBlockBytes;
    const int result = inflate(&stream_, Z_NO_FLUSH);
    used_ = packed_.size() - stream_.avail_in;
    bytes.resize(bytes.size() - stream_.avail_out);
    between_members_ = result == Z_STREAM_END;
    if (result == Z_OK || between_members_) return true;
    return Invalid("the gzip data is ", result == Z_BUF_ERROR ? "cut short" : "damaged");
  }

 private:
  std::unique_ptr<ByteSource> source_;
  z_stream stream_ = {};
  std::string packed_;
  size_t used_ = 0;
  bool ready_ = false;
  bool more_ = true;
  bool between_members_ = false;
};

}  // namespace

std::unique_ptr<ByteSource> Gunzip(std::unique_ptr<ByteSource> source) {
  return std::make_unique<GzipSource>(std::move(source));
}

}  // namespace matcher::internal
