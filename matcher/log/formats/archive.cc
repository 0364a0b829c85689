#include "matcher/log/formats/archive.h"

#include <archive.h>
#include <archive_entry.h>

#include <algorithm>
#include <clocale>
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
    archive_read_support_filter_xz(archive_);
    archive_read_support_filter_zstd(archive_);
    archive_read_support_filter_bzip2(archive_);
    archive_read_support_filter_lz4(archive_);
    archive_read_support_format_raw(archive_);
    archive_read_support_format_empty(archive_);
    RETURN_IF_ERROR(Start());
    // Otherwise a damaged header would pass for plain text.
    return archive_filter_count(archive_) > 1 ? absl::OkStatus() : Failure();
  }

  absl::Status OpenFile(std::shared_ptr<File> file) {
    file_ = std::move(file);
    archive_read_support_format_zip_seekable(archive_);
    archive_read_support_format_tar(archive_);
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
    return !ended_;
  }

 private:
  absl::Status Start() {
    archive_read_set_read_callback(archive_, Fill);
    archive_read_set_callback_data(archive_, this);
    return archive_read_open1(archive_) == ARCHIVE_OK ? absl::OkStatus() : Failure();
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
  absl::Status input_status_;
  size_t entries_ = 0;
  bool encrypted_ = false;
  bool ended_ = false;
};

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
