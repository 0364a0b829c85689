#include "cli/io/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <filesystem>

#include "absl/cleanup/cleanup.h"
#include "cli/io/terminal.h"
#include "exports/text/text_source.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/text/utf8.h"

namespace matcher::cli {
namespace {

namespace fs = std::filesystem;

// Follows links, and works for a file that does not exist yet.
fs::path Resolve(const std::string& path) {
  std::error_code error;
  const fs::path resolved = fs::weakly_canonical(fs::absolute(path, error), error);
  return error ? fs::path(path) : resolved;
}

// A device or a pipe, which can be written but not replaced.
bool IsSpecial(const std::string& path) {
  std::error_code ignored;
  return fs::is_other(path, ignored);
}

// Returns 0 or an errno.
int WriteWhole(const std::string& path, absl::string_view text) {
  std::FILE* file = std::fopen(path.c_str(), "wb");
  if (file == nullptr) return errno;
  const bool written =
      std::fwrite(text.data(), 1, text.size(), file) == text.size() && std::fflush(file) == 0;
  const int error = written ? 0 : errno;
  return std::fclose(file) != 0 && written ? errno : error;
}

absl::Status WriteStatus(const std::string& path, int error) {
  if (error == 0) return absl::OkStatus();
  return absl::UnavailableError(absl::StrCat("cannot write ", path, ": ", std::strerror(error)));
}

// Gives `draft` the owner, group and rights of the file at `path`, as far as this user may. Returns
// 0 or an errno.
int InheritAccess(const std::string& path, const struct stat& old, int draft) {
  constexpr char kAcl[] = "system.posix_acl_access";
  constexpr size_t kMaxAclBytes = 65536;
  // The rights of one group must not pass to another.
  if (fchown(draft, old.st_uid, old.st_gid) != 0 && fchown(draft, -1, old.st_gid) != 0)
    return fchmod(draft, old.st_mode & 0707) == 0 ? 0 : errno;
  // With an ACL, the group's bits in the mode are only a limit on its entries.
  std::string acl(kMaxAclBytes, '\0');
  const ssize_t size = getxattr(path.c_str(), kAcl, acl.data(), acl.size());
  if (size > 0) return fsetxattr(draft, kAcl, acl.data(), size, 0) == 0 ? 0 : errno;
  fremovexattr(draft, kAcl);
  return fchmod(draft, old.st_mode & 0777) == 0 ? 0 : errno;
}

enum class Readers { kOwner, kAsBefore };

absl::Status Replace(const std::string& path, Readers readers,
                     const std::function<absl::Status(const std::string&)>& write) {
  if (path == "-" || IsSpecial(path)) return write(path);
  const fs::path target = Resolve(path);
  struct stat old = {};
  const bool replaces = stat(target.c_str(), &old) == 0;
  const bool starts_private = replaces || readers == Readers::kOwner;
  const std::string draft = absl::StrCat(target.string(), ".", getpid(), ".tmp");
  unlink(draft.c_str());  // Remove any leftover from a killed process with this pid.
  const int file =
      open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, starts_private ? 0600 : 0666);
  if (file < 0) return WriteStatus(path, errno);
  const absl::Cleanup tidy = [&] {
    close(file);
    unlink(draft.c_str());
  };
  if (starts_private) fchmod(file, 0600);  // The umask may have taken the owner's own rights.
  RETURN_IF_ERROR(write(draft));
  if (replaces && readers == Readers::kOwner) fchmod(file, old.st_mode & 0600);
  if (replaces && readers == Readers::kAsBefore)
    RETURN_IF_ERROR(WriteStatus(path, InheritAccess(target, old, file)));
  if (fsync(file) != 0 || std::rename(draft.c_str(), target.c_str()) != 0)
    return WriteStatus(path, errno);
  // Sync the folder so that the rename survives a power cut. A write-only folder cannot be opened,
  // which is not an error.
  if (const int folder = open(target.parent_path().c_str(), O_RDONLY | O_CLOEXEC); folder >= 0) {
    fsync(folder);
    close(folder);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::string> ReadTextFile(const std::string& path, size_t max_bytes) {
  ASSIGN_OR_RETURN(internal::TextSource source, internal::TextSource::Open(path, {}));
  std::string text;
  for (bool more = true; more;) {
    ASSIGN_OR_RETURN(more, source.Read(text));
    if (text.size() > max_bytes)
      return Invalid(source.name(), " is larger than the limit of ", max_bytes, " bytes");
  }
  const size_t bad = std::min(internal::FindBadUtf8(text), text.find('\0'));
  if (bad != std::string::npos) {
    const absl::string_view before(text.data(), bad);
    return Invalid(source.name(), ", line ", 1 + std::ranges::count(before, '\n'),
                   ": the text is not UTF-8", text[bad] == '\0' ? ", since it has NUL bytes" : "",
                   "; save the file as UTF-8");
  }
  return text;
}

absl::Status CheckOnlyOwnerWrites(const std::string& path) {
  struct stat file = {};
  if (stat(path.c_str(), &file) != 0 || S_ISCHR(file.st_mode) || S_ISDIR(file.st_mode) ||
      (file.st_mode & (S_IWGRP | S_IWOTH)) == 0)
    return absl::OkStatus();
  return Invalid(path, ": other users can write it; check what it holds, and run: chmod go-w ",
                 ShellWord(path));
}

absl::Status WriteTextFile(const std::string& path, absl::string_view text) {
  return Replace(path, Readers::kAsBefore, [&](const std::string& draft) {
    return WriteStatus(path, WriteWhole(draft, text));
  });
}

absl::Status ReplaceFile(const std::string& path,
                         const std::function<absl::Status(const std::string&)>& write) {
  return Replace(path, Readers::kOwner, write);
}

absl::Status CheckOutputs(const std::vector<std::string>& outputs,
                          std::vector<std::string> inputs) {
  for (const std::string& output : outputs) {
    if (output.empty() || output == "-" || IsSpecial(output)) continue;
    const fs::path target = Resolve(output);
    std::error_code ignored;
    if (fs::is_directory(target, ignored))
      return Invalid("cannot write ", output, ": it is a folder");
    if (access(target.parent_path().c_str(), W_OK) != 0)
      return Invalid("cannot write ", output, ": ", std::strerror(errno));
    for (const std::string& input : inputs) {
      if (!input.empty() && (Resolve(input) == target || fs::equivalent(input, target, ignored))) {
        return Invalid("writing ", output, " would overwrite another file that this command uses");
      }
    }
    inputs.push_back(output);
  }
  return absl::OkStatus();
}

}  // namespace matcher::cli
