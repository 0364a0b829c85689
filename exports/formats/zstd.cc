#include "exports/formats/zstd.h"

#include <zstd.h>
#include <zstd_errors.h>

#include <cstddef>
#include <string>
#include <utility>

#include "absl/status/statusor.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

class ZstdSource final : public ByteSource {
 public:
  explicit ZstdSource(std::unique_ptr<ByteSource> source)
      : source_(std::move(source)), stream_(ZSTD_createDCtx()) {
    constexpr int kMaxWindowLog = 31;
    if (stream_ != nullptr) ZSTD_DCtx_setParameter(stream_, ZSTD_d_windowLogMax, kMaxWindowLog);
  }
  ~ZstdSource() override { ZSTD_freeDCtx(stream_); }

  absl::StatusOr<bool> Read(std::string& bytes) override {
    if (stream_ == nullptr) return Failure(ZSTD_error_memory_allocation);
    while (more_ && used_ == packed_.size()) {
      packed_.erase(0, std::exchange(used_, 0));
      ASSIGN_OR_RETURN(more_, source_->Read(packed_));
    }
    const bool drained = used_ == packed_.size();
    if (drained && between_frames_) return false;
    const size_t held = bytes.size();
    bytes.resize(held + kBlockBytes);
    ZSTD_inBuffer in = {packed_.data(), packed_.size(), used_};
    ZSTD_outBuffer out = {&bytes[held], kBlockBytes, 0};
    const size_t result = ZSTD_decompressStream(stream_, &out, &in);
    used_ = in.pos;
    bytes.resize(held + out.pos);
    if (ZSTD_isError(result) != 0) return Failure(ZSTD_getErrorCode(result));
    between_frames_ = result == 0;
    if (drained && !between_frames_ && out.pos == 0) return Invalid("the zstd data is cut short");
    return true;
  }

 private:
  static absl::Status Failure(ZSTD_ErrorCode code) {
    if (code == ZSTD_error_memory_allocation)
      return absl::ResourceExhaustedError("no memory for the window of its zstd data");
    if (code == ZSTD_error_prefix_unknown) return TrailingData("zstd");
    return Invalid("the zstd data is damaged: ", ZSTD_getErrorString(code));
  }

  std::unique_ptr<ByteSource> source_;
  ZSTD_DCtx* stream_;
  std::string packed_;
  size_t used_ = 0;
  bool more_ = true;
  bool between_frames_ = false;
};

}  // namespace

std::unique_ptr<ByteSource> Unzstd(std::unique_ptr<ByteSource> source) {
  return std::make_unique<ZstdSource>(std::move(source));
}

}  // namespace matcher::internal
