#include "exports/text/text_source.h"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>

#include "absl/strings/match.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

struct Signature {
  absl::string_view start;
  const char* name;
};

constexpr Signature kByteOrderMarks[] = {{"\xEF\xBB\xBF", ""},
                                         {{"\xFF\xFE\0\0", 4}, "UTF-32LE"},
                                         {{"\0\0\xFE\xFF", 4}, "UTF-32BE"},
                                         {"\xFF\xFE", "UTF-16LE"},
                                         {"\xFE\xFF", "UTF-16BE"}};

iconv_t OpenDecoder(const char* encoding) {
  iconv_t decoder = iconv_open("UTF-8", encoding);
  return reinterpret_cast<intptr_t>(decoder) == -1 ? nullptr : decoder;
}

}  // namespace

void TextSource::Closer::operator()(iconv_t decoder) const { iconv_close(decoder); }

absl::StatusOr<TextSource> TextSource::Open(const std::string& path, const ReadOptions& options) {
  TextSource source;
  source.name_ = path == "-" ? "standard input" : path;
  ASSIGN_OR_RETURN(source.file_, File::Open(path, source.name_));
  absl::StatusOr<Unwrapped> unwrapped = Unwrap(source.file_, options);
  RETURN_IF_ERROR(At(source.name_, unwrapped.status()));
  source.source_ = *std::move(unwrapped);
  RETURN_IF_ERROR(At(source.name_, source.ReadBytes()));
  if (!source.wrapping().workbook() && !source.wrapping().parquet())
    RETURN_IF_ERROR(source.ChooseDecoder(options.encoding));
  return source;
}

absl::Status TextSource::ChooseDecoder(const std::string& encoding) {
  const auto start_decoder = [this](const std::string& name) {
    encoding_ = name;
    decoder_.reset(name.empty() ? nullptr : OpenDecoder(name.c_str()));
    if (name.empty() || decoded()) return absl::OkStatus();
    return Invalid("--encoding ", Quote(name),
                   " is unknown; choose utf-8, utf-16, windows-1252 or another from `iconv -l`");
  };
  const bool utf8 =
      absl::EqualsIgnoreCase(encoding, "utf-8") || absl::EqualsIgnoreCase(encoding, "utf8");
  RETURN_IF_ERROR(start_decoder(utf8 ? "" : encoding));
  for (const Signature& mark : kByteOrderMarks) {
    if (absl::StartsWith(bytes_, mark.start)) {
      bytes_.erase(0, mark.start.size());
      return start_decoder(mark.name);
    }
  }
  return absl::OkStatus();
}

absl::Status TextSource::ReadBytes() {
  for (const size_t held = bytes_.size(); !ended_ && bytes_.size() == held;) {
    ASSIGN_OR_RETURN(const bool more, source_.bytes->Read(bytes_));
    ended_ = !more;
  }
  return absl::OkStatus();
}

bool TextSource::Flush(std::string& text) {
  if (!decoded()) return false;
  std::array<char, 64> last;
  char* out = last.data();
  size_t room = last.size();
  iconv(decoder_.get(), nullptr, nullptr, &out, &room);
  text.append(last.data(), out);
  return out != last.data();
}

absl::Status TextSource::Decode(std::string& text) {
  const size_t held = text.size();
  size_t unread = bytes_.size();
  size_t room = 4 * unread + 16;
  text.resize(held + room);
  char* in = bytes_.data();
  char* out = &text[held];
  const bool failed = iconv(decoder_.get(), &in, &unread, &out, &room) == static_cast<size_t>(-1);
  const bool split_character = failed && errno == EINVAL;
  text.resize(text.size() - room);
  // The text before a fault goes out first, so that the error names the fault's line.
  const bool stuck = failed && unread == bytes_.size();
  bytes_.erase(0, bytes_.size() - unread);
  if (!stuck || (split_character && !ended_)) return absl::OkStatus();
  if (split_character) return Invalid("the file is cut short, in the middle of a character");
  return Invalid("the text is not ", encoding_, "; name its encoding with --encoding");
}

absl::StatusOr<bool> TextSource::Read(std::string& text) {
  if (!ended_ && bytes_.size() < kBlockBytes) RETURN_IF_ERROR(ReadBytes());
  if (bytes_.empty()) return Flush(text);
  if (decoded()) {
    RETURN_IF_ERROR(Decode(text));
  } else {
    text += bytes_;
    bytes_.clear();
  }
  return true;
}

double TextSource::Fraction() const {
  if (!file_->size() || wrapping().parquet()) return 0;
  return std::min(static_cast<double>(file_->bytes_read()) / static_cast<double>(*file_->size()),
                  1.0);
}

}  // namespace matcher::internal
