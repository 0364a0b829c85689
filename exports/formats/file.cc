#include "exports/formats/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::internal {
namespace {

class FileSource final : public ByteSource {
 public:
  explicit FileSource(std::shared_ptr<File> file) : file_(std::move(file)) {}

  absl::StatusOr<bool> Read(std::string& bytes) override {
    if (!more_) return false;
    const size_t held = bytes.size();
    ASSIGN_OR_RETURN(more_, file_->ReadAt(offset_, bytes));
    offset_ += bytes.size() - held;
    return more_;
  }

 private:
  std::shared_ptr<File> file_;
  uint64_t offset_ = 0;
  bool more_ = true;
};

}  // namespace

absl::StatusOr<std::shared_ptr<File>> File::Open(const std::string& path, absl::string_view name) {
  const int descriptor = path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                     : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) {
    const int error = errno;
    return absl::Status(
        error == ENOENT ? absl::StatusCode::kNotFound : absl::StatusCode::kInvalidArgument,
        absl::StrCat("cannot open ", name, ": ", std::strerror(error)));
  }
  auto file = std::make_shared<File>(descriptor);
  if (struct stat about = {}; fstat(descriptor, &about) == 0 && S_ISDIR(about.st_mode))
    return Invalid(name, " is a folder, not a file");
  return file;
}

absl::StatusOr<std::shared_ptr<File>> File::Spool(ByteSource& source) {
  const char* variable = std::getenv("TMPDIR");
  const std::string folder = variable != nullptr && *variable != '\0' ? variable : "/tmp";
  const auto failure = [&] {
    return absl::UnavailableError(absl::StrCat("cannot keep a copy in ", folder, ": ",
                                               std::strerror(errno),
                                               "; TMPDIR names another folder"));
  };
  std::string path = folder + "/matcher.XXXXXX";
  const int descriptor = mkostemp(path.data(), O_CLOEXEC);
  if (descriptor < 0) return failure();
  unlink(path.c_str());
  auto file = std::make_shared<File>(descriptor);
  uint64_t size = 0;
  std::string block;
  for (bool more = true; more; block.clear()) {
    ASSIGN_OR_RETURN(more, source.Read(block));
    for (size_t done = 0; done < block.size();) {
      const ssize_t count = write(descriptor, block.data() + done, block.size() - done);
      if (count < 0 && errno != EINTR) return failure();
      done += std::max<ssize_t>(count, 0);
    }
    size += block.size();
  }
  file->size_ = size;
  return file;
}

File::File(int descriptor) : descriptor_(descriptor) {
  struct stat about = {};
  if (fstat(descriptor, &about) == 0 && S_ISREG(about.st_mode) && about.st_size > 0 &&
      lseek(descriptor, 0, SEEK_CUR) == 0) {
    size_ = about.st_size;
  }
}

File::~File() { close(descriptor_); }

absl::StatusOr<bool> File::ReadAt(uint64_t offset, std::string& bytes) {
  const size_t held = bytes.size();
  bytes.resize(held + kBlockBytes);
  ssize_t count = 0;
  do {
    count = size_ ? pread(descriptor_, &bytes[held], kBlockBytes, static_cast<off_t>(offset))
                  : read(descriptor_, &bytes[held], kBlockBytes);
  } while (count < 0 && errno == EINTR);
  const int error = errno;
  bytes.resize(held + std::max<ssize_t>(count, 0));
  if (count < 0) return absl::UnavailableError(std::strerror(error));
  bytes_read_ += count;
  return count > 0;
}

std::unique_ptr<ByteSource> ReadInOrder(std::shared_ptr<File> file) {
  return std::make_unique<FileSource>(std::move(file));
}

}  // namespace matcher::internal
