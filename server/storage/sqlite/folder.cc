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
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/tables.h"

namespace matcher::sqlite {
namespace {

constexpr char kDatabaseName[] = "journal.sqlite";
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
      chmod(folder.c_str(), 0700);  // The umask may have taken the owner's own rights.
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
  return std::filesystem::path(folder) / kDatabaseName;
}

absl::Status Sync(const std::string& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return SystemError("open", path);
  const absl::Cleanup closer = [file] { close(file); };
  return fsync(file) == 0 ? absl::OkStatus() : SystemError("sync", path);
}

absl::Status CreatePrivateFile(const std::string& path) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
  if (file < 0) return errno == EEXIST ? absl::OkStatus() : SystemError("create", path);
  fchmod(file, 0600);  // The umask may have taken the owner's own rights.
  close(file);
  return absl::OkStatus();
}

absl::Status MakePrivate(const std::string& folder) {
  namespace fs = std::filesystem;
  constexpr fs::perms kOthers = fs::perms::group_all | fs::perms::others_all;
  bool has_other_uses = false;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error), end; !error && entry != end;
       entry.increment(error)) {
    const std::string name = entry->path().filename();
    if (name != kMarkName && !name.starts_with(kDatabaseName)) {
      has_other_uses |= name != "lost+found";
      continue;
    }
    struct stat file = {};
    if (stat(entry->path().c_str(), &file) != 0 || (file.st_mode & 077) == 0) continue;
    if (chmod(entry->path().c_str(), file.st_mode & 0700) != 0) {
      const absl::Status failure = SystemError("keep other users out of", entry->path());
      return absl::UnavailableError(
          absl::StrCat(failure.message(), "; give it to the server's user with chown"));
    }
  }
  if (error) return absl::UnavailableError(absl::StrCat("cannot list it: ", error.message()));
  // A mounted volume often belongs to root. The files' own modes are then enough.
  if (!has_other_uses) fs::permissions(folder, kOthers, fs::perm_options::remove, error);
  return absl::OkStatus();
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
  if (mark_ < 0) {
    mark_ = openat(folder_, kMarkName, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    fchmod(mark_, 0600);
  }
  const std::string line = absl::StrCat(absl::Dec(commits, absl::kZeroPad20), " ",
                                        absl::Dec(Checksum("", {commits}), absl::kZeroPad10), "\n");
  // The commit is durable whether or not this works.
  [[maybe_unused]] const ssize_t written = pwrite(mark_, line.data(), line.size(), 0);
}

}  // namespace matcher::sqlite
