#include "server/storage/sqlite/folder.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_format.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/tables.h"

namespace matcher::sqlite {
namespace {

constexpr char kMarkName[] = "commits";

absl::Status SystemError(const char* action, const std::string& path) {
  const std::string cause = std::generic_category().message(errno);
  return absl::UnavailableError(absl::StrCat("cannot ", action, " ", path, ": ", cause));
}

absl::Status CreateFolders(const std::string& path) {
  std::filesystem::path parent = ".";
  std::filesystem::path folder;
  for (const std::filesystem::path& name : std::filesystem::path(path)) {
    folder /= name;
    if (mkdir(folder.c_str(), 0700) == 0) {
      RETURN_IF_ERROR(Sync(parent));
    } else if (errno != EEXIST) {
      return SystemError("create", folder);
    }
    parent = folder;
  }
  return absl::OkStatus();
}

}  // namespace

std::string DatabasePath(const std::string& folder) {
  return std::filesystem::path(folder) / "journal.sqlite";
}

absl::Status Sync(const std::string& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return SystemError("open", path);
  const absl::Cleanup closer = [file] { close(file); };
  return fsync(file) == 0 ? absl::OkStatus() : SystemError("sync", path);
}

uint64_t ReadCommitMark(const std::string& folder) {
  uint64_t commits = 0;
  uint32_t checksum = 0;
  std::ifstream(std::filesystem::path(folder) / kMarkName) >> commits >> checksum;
  return checksum == Checksum("", {commits}) ? commits : 0;
}

absl::Status CheckCommitMark(uint64_t mark, uint64_t commits) {
  if (commits >= mark) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat(
      "its journal has ", commits, " of the ", mark,
      " commits that were made, so journal.sqlite or journal.sqlite-wal is damaged, missing or "
      "replaced; restore a backup, or delete the file ",
      Quote(kMarkName), " to accept the loss"));
}

absl::StatusOr<std::unique_ptr<LockedFolder>> LockedFolder::Open(const std::string& path) {
  RETURN_IF_ERROR(CreateFolders(path));
  std::unique_ptr<LockedFolder> locked(new LockedFolder);
  locked->folder_ = open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (locked->folder_ < 0) return SystemError("open", path);
  if (flock(locked->folder_, LOCK_EX | LOCK_NB) == 0) return locked;
  if (errno != EWOULDBLOCK) return SystemError("lock", path);
  return absl::FailedPreconditionError("another server is using it");
}

LockedFolder::~LockedFolder() {
  if (mark_ >= 0) close(mark_);
  if (folder_ >= 0) close(folder_);
}

void LockedFolder::WriteCommitMark(uint64_t commits) {
  if (mark_ < 0) mark_ = openat(folder_, kMarkName, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
  const std::string line = absl::StrFormat("%020d %010d\n", commits, Checksum("", {commits}));
  // The commit is durable whether or not this works.
  [[maybe_unused]] const ssize_t written = pwrite(mark_, line.data(), line.size(), 0);
}

}  // namespace matcher::sqlite
