#include "exports/formats/archive.h"

#include <archive.h>
#include <archive_entry.h>

#include <algorithm>
#include <clocale>
#include <cstdint>
#include <cstdio>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

constexpr size_t kMaxEntries = 10'000;

// Without it, libarchive drops a name that the program's locale cannot spell.
class Utf8Locale {
 public:
  Utf8Locale() {
    static const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
    before_ = uselocale(utf8);
  }
  ~Utf8Locale() { uselocale(before_); }

 private:
  locale_t before_;
};

// Gives the bytes of the current entry.
class Reader final : public ByteSource {
 public:
  explicit Reader(const char* format) : format_(format), archive_(archive_read_new()) {}
  ~Reader() override { archive_read_free(archive_); }

  absl::Status OpenStream(std::unique_ptr<ByteSource> source) {
    source_ = std::move(source);
    const absl::string_view format = format_;
    const int filter = format == "xz"      ? ARCHIVE_FILTER_XZ
                       : format == "bzip2" ? ARCHIVE_FILTER_BZIP2
                                           : ARCHIVE_FILTER_LZ4;
    if (archive_read_append_filter(archive_, filter) != ARCHIVE_OK) return Failure();
    archive_read_support_format_raw(archive_);
    archive_read_support_format_empty(archive_);
    RETURN_IF_ERROR(Start());
    // Otherwise damage in the first block would pass for an empty file.
    return archive_error_string(archive_) == nullptr ? absl::OkStatus() : Failure();
  }

  absl::Status OpenFile(std::shared_ptr<File> file) {
    file_ = std::move(file);
    archive_read_support_format_zip_seekable(archive_);
    archive_read_support_format_tar(archive_);
    archive_read_set_format_option(archive_, "tar", "read_concatenated_archives", "1");
    archive_read_set_seek_callback(archive_, Seek);
    return Start();
  }

  // Moves to the next regular file, and returns its name; unset at the end.
  absl::StatusOr<std::optional<std::string>> NextFile() {
    const Utf8Locale locale;
    while (++entries_ <= kMaxEntries) {
      archive_entry* entry = nullptr;
      const int result = archive_read_next_header(archive_, &entry);
      ended_ = result == ARCHIVE_EOF;
      if (ended_) RETURN_IF_ERROR(CheckNothingFollows());
      if (ended_) return std::nullopt;
      if (result != ARCHIVE_OK && result != ARCHIVE_WARN) return Failure();
      if (archive_entry_filetype(entry) != AE_IFREG) continue;
      encrypted_ = archive_entry_is_encrypted(entry) != 0;
      const char* name = archive_entry_pathname(entry);
      return std::string(name != nullptr ? name : "");
    }
    return Invalid("it holds more than ", kMaxEntries, " files, which is the limit");
  }

  absl::StatusOr<bool> Read(std::string& bytes) override {
    if (ended_) return false;
    if (encrypted_) return Invalid("it has a password; unpack it first");
    const size_t held = bytes.size();
    bytes.resize(held + kBlockBytes);
    const la_ssize_t count = archive_read_data(archive_, &bytes[held], kBlockBytes);
    bytes.resize(held + std::max<la_ssize_t>(count, 0));
    if (count < 0) return Failure();
    ended_ = count == 0;
    if (ended_) RETURN_IF_ERROR(CheckNothingFollows());
    return !ended_;
  }

 private:
  absl::Status Start() {
    archive_read_set_read_callback(archive_, Fill);
    archive_read_set_callback_data(archive_, this);
    return archive_read_open1(archive_) == ARCHIVE_OK ? absl::OkStatus() : Failure();
  }

  // libarchive silently ignores trailing bytes that do not start another stream, so check for them
  // here. Trailing zeros are allowed as padding.
  absl::Status CheckNothingFollows() {
    if (file_) return absl::OkStatus();
    const auto unused = static_cast<size_t>(offset_ - archive_filter_bytes(archive_, -1));
    if (unused > zeros_at_end_) return TrailingData(format_);
    for (bool more = true; more;) {
      block_.clear();
      ASSIGN_OR_RETURN(more, source_->Read(block_));
      if (block_.find_first_not_of('\0') != std::string::npos) return TrailingData(format_);
    }
    return absl::OkStatus();
  }

  absl::Status Failure() const {
    if (!input_status_.ok()) return input_status_;
    const char* reason = archive_error_string(archive_);
    return Invalid("the ", format_, " data is damaged or cut short",
                   reason != nullptr ? absl::StrCat(": ", Quote(reason)) : "");
  }

  static la_ssize_t Fill(archive* /*archive*/, void* data, const void** block) {
    auto& self = *static_cast<Reader*>(data);
    self.block_.clear();
    absl::StatusOr<bool> more = true;
    while (more.value_or(false) && self.block_.empty()) {
      more = self.file_ ? self.file_->ReadAt(self.offset_, self.block_)
                        : self.source_->Read(self.block_);
    }
    self.input_status_.Update(more.status());
    self.offset_ += static_cast<la_int64_t>(self.block_.size());
    const size_t filled = self.block_.find_last_not_of('\0') + 1;
    self.zeros_at_end_ = (filled == 0 ? self.zeros_at_end_ : 0) + self.block_.size() - filled;
    *block = self.block_.data();
    return more.ok() ? static_cast<la_ssize_t>(self.block_.size()) : ARCHIVE_FATAL;
  }

  static la_int64_t Seek(archive* /*archive*/, void* data, la_int64_t offset, int whence) {
    auto& self = *static_cast<Reader*>(data);
    const auto size = static_cast<la_int64_t>(*self.file_->size());
    const la_int64_t origin = whence == SEEK_SET ? 0 : whence == SEEK_END ? size : self.offset_;
    if (offset < -origin || offset > size - origin) return ARCHIVE_FATAL;
    return self.offset_ = origin + offset;
  }

  const char* format_;
  archive* archive_;
  std::unique_ptr<ByteSource> source_;  // Either this or `file_` is set.
  std::shared_ptr<File> file_;
  la_int64_t offset_ = 0;
  std::string block_;
  size_t zeros_at_end_ = 0;  // Of all that libarchive has been given.
  absl::Status input_status_;
  size_t entries_ = 0;
  bool encrypted_ = false;
  bool ended_ = false;
};

uint64_t LittleEndian(absl::string_view bytes) {
  uint64_t number = 0;
  for (size_t i = bytes.size(); i-- > 0;) number = number << 8 | static_cast<uint8_t>(bytes[i]);
  return number;
}

// libarchive reads the last directory in a file, and passes over all that it does not list, such
// as the first of two zip files that were joined.
absl::Status CheckOneZip(File& file) {
  constexpr size_t kEndBytes = 22;
  constexpr size_t kLocatorBytes = 20;
  constexpr size_t kEnd64Bytes = 56;
  const uint64_t start = *file.size() - std::min<uint64_t>(*file.size(), kBlockBytes);
  std::string last_block;
  RETURN_IF_ERROR(file.ReadAt(start, last_block).status());
  const absl::string_view tail = last_block;
  const size_t end = tail.rfind("PK\x05\x06");
  if (end == absl::string_view::npos || end + kEndBytes > tail.size())
    return Invalid("the zip data is damaged or cut short");
  const auto field = [&](size_t at, size_t size) { return LittleEndian(tail.substr(at, size)); };
  const bool zip64 = end >= kLocatorBytes && tail.substr(end - kLocatorBytes, 4) == "PK\x06\x07";
  const uint64_t stated_end = zip64 ? field(end - 12, 8) + kEnd64Bytes + kLocatorBytes
                                    : field(end + 12, 4) + field(end + 16, 4);
  const size_t after_comment = end + kEndBytes + field(end + 20, 2);
  if (stated_end == start + end &&
      tail.find_first_not_of('\0', after_comment) == absl::string_view::npos)
    return absl::OkStatus();
  return TrailingData("zip");
}

}  // namespace

absl::StatusOr<std::unique_ptr<ByteSource>> Decompress(std::unique_ptr<ByteSource> source,
                                                       const char* format) {
  auto reader = std::make_unique<Reader>(format);
  RETURN_IF_ERROR(reader->OpenStream(std::move(source)));
  RETURN_IF_ERROR(reader->NextFile().status());
  return reader;
}

absl::StatusOr<Archive> Archive::Open(std::shared_ptr<File> file, const char* format) {
  Archive archive;
  archive.file_ = std::move(file);
  archive.format_ = format;
  Reader reader(format);
  RETURN_IF_ERROR(reader.OpenFile(archive.file_));
  if (absl::string_view(format) == "zip") RETURN_IF_ERROR(CheckOneZip(*archive.file_));
  while (true) {
    ASSIGN_OR_RETURN(std::optional<std::string> name, reader.NextFile());
    if (!name) return archive;
    archive.names_.push_back(*std::move(name));
  }
}

std::optional<size_t> Archive::Find(absl::string_view name) const {
  for (size_t place = 0; place < names_.size(); ++place) {
    if (absl::EqualsIgnoreCase(names_[place], name)) return place;
  }
  return std::nullopt;
}

absl::StatusOr<std::unique_ptr<ByteSource>> Archive::Extract(size_t place) const {
  auto reader = std::make_unique<Reader>(format_);
  RETURN_IF_ERROR(reader->OpenFile(file_));
  for (size_t i = 0; i <= place; ++i) RETURN_IF_ERROR(reader->NextFile().status());
  return reader;
}

}  // namespace matcher::internal
