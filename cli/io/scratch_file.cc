#include "cli/io/scratch_file.h"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <string>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"

namespace matcher::cli {
namespace {

std::string Folder() {
  const char* folder = std::getenv("TMPDIR");
  return folder != nullptr && *folder != '\0' ? folder : "/tmp";
}

absl::Status Check(bool succeeded) {
  if (succeeded) return absl::OkStatus();
  const std::string cause = errno != 0 ? std::strerror(errno) : "it is incomplete";
  return absl::UnavailableError(absl::StrCat("cannot use a temporary file in ", Folder(), ": ",
                                             cause, ". TMPDIR chooses the folder"));
}

}  // namespace

absl::StatusOr<ScratchFile> ScratchFile::Create() {
  std::string path = Folder() + "/matcher-XXXXXX";
  const int descriptor = mkstemp(path.data());
  RETURN_IF_ERROR(Check(descriptor >= 0));
  unlink(path.c_str());
  std::FILE* file = fdopen(descriptor, "w+b");
  if (file != nullptr) return ScratchFile(file);
  close(descriptor);
  return Check(false);
}

std::string ScratchFile::path() const {
  return absl::StrCat("/proc/self/fd/", fileno(file_.get()));
}

absl::Status ScratchFile::Append(const google::protobuf::MessageLite& message) {
  const std::string bytes = message.SerializeAsString();
  const auto size = static_cast<uint32_t>(bytes.size());
  return Check(std::fwrite(&size, sizeof size, 1, file_.get()) == 1 &&
               std::fwrite(bytes.data(), 1, size, file_.get()) == size);
}

absl::Status ScratchFile::ForEach(google::protobuf::MessageLite& message,
                                  const std::function<absl::Status()>& take) {
  RETURN_IF_ERROR(Check(std::fseek(file_.get(), 0, SEEK_SET) == 0));
  std::string bytes;
  for (uint32_t size = 0; std::fread(&size, sizeof size, 1, file_.get()) == 1;) {
    bytes.resize(size);
    errno = 0;
    RETURN_IF_ERROR(Check(std::fread(bytes.data(), 1, size, file_.get()) == size &&
                          message.ParseFromString(bytes)));
    RETURN_IF_ERROR(take());
  }
  return Check(std::ferror(file_.get()) == 0);
}

absl::Status ScratchFile::WriteAt(uint64_t offset, const void* bytes, size_t size) {
  errno = 0;
  return Check(pwrite(fileno(file_.get()), bytes, size, static_cast<off_t>(offset)) ==
               static_cast<ssize_t>(size));
}

absl::Status ScratchFile::ReadAt(uint64_t offset, void* bytes, size_t size) {
  errno = 0;
  return Check(pread(fileno(file_.get()), bytes, size, static_cast<off_t>(offset)) ==
               static_cast<ssize_t>(size));
}

}  // namespace matcher::cli
