#include "exports/formats/unpack_limit.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/strip.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

constexpr uint64_t kFreeMebibytes = 32;
constexpr uint64_t kMaxRatio = 250;

class GuardedSource final : public ByteSource {
 public:
  GuardedSource(std::unique_ptr<ByteSource> source, UnpackLimit limit)
      : source_(std::move(source)), limit_(std::move(limit)) {}

  absl::StatusOr<bool> Read(std::string& bytes) override {
    const size_t held = bytes.size();
    ASSIGN_OR_RETURN(const bool more, source_->Read(bytes));
    RETURN_IF_ERROR(limit_.Check(given_ += bytes.size() - held));
    return more;
  }

 private:
  std::unique_ptr<ByteSource> source_;
  UnpackLimit limit_;
  uint64_t given_ = 0;
};

}  // namespace

absl::StatusOr<UnpackLimit> UnpackLimit::Parse(absl::string_view flag,
                                               std::shared_ptr<const File> file) {
  UnpackLimit limit;
  limit.file_ = std::move(file);
  if (flag.empty()) return limit;
  const std::string lower = absl::AsciiStrToLower(flag);
  absl::string_view text = absl::StripSuffix(absl::StripSuffix(lower, "b"), "i");
  const size_t prefix =
      text.empty() ? absl::string_view::npos : absl::string_view("kmgt").find(text.back());
  const bool prefixed = prefix != absl::string_view::npos;
  if (prefixed) text.remove_suffix(1);
  double count = 0;
  if (!absl::SimpleAtod(text, &count) || !std::isfinite(count) || count <= 0)
    return Invalid("--max-unpacked must be a size such as 500M or 20G, not ", Quote(flag));
  limit.bytes_ = prefixed ? std::ldexp(count, 10 * (static_cast<int>(prefix) + 1)) : count;
  return limit;
}

std::unique_ptr<ByteSource> UnpackLimit::Guard(std::unique_ptr<ByteSource> source) const {
  return std::make_unique<GuardedSource>(std::move(source), *this);
}

absl::Status UnpackLimit::Check(uint64_t unpacked) const {
  if (bytes_) {
    if (static_cast<double>(unpacked) <= *bytes_) return absl::OkStatus();
    return Invalid("it unpacks to more than the limit that --max-unpacked sets");
  }
  const uint64_t packed = std::min(file_->bytes_read(), file_->size().value_or(UINT64_MAX));
  if (unpacked <= (kFreeMebibytes << 20) + kMaxRatio * packed) return absl::OkStatus();
  return Invalid("it unpacks to more than the limit of ", kFreeMebibytes, " MiB and ", kMaxRatio,
                 " times its own size; if you trust it, set the limit with --max-unpacked 20G");
}

}  // namespace matcher::internal
