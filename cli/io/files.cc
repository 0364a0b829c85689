#include "cli/io/files.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <filesystem>

#include "cli/io/terminal.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "matcher/log/text/text_source.h"
#include "matcher/log/text/utf8.h"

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

// Returns 0 or an errno.
int Sync(const std::string& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return errno;
  const int error = fsync(file) == 0 ? 0 : errno;
  close(file);
  return error;
}

absl::Status WriteStatus(const std::string& path, int error) {
  if (error == 0) return absl::OkStatus();
  return absl::UnavailableError(absl::StrCat("cannot write ", path, ": ", std::strerror(error)));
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
  if (!source.decoded() && internal::RepairUtf8(text)) {
    Warn(absl::StrCat(source.name(), ": text that is not UTF-8 was read as Windows-1252; ",
                      "if that is wrong, save the file as UTF-8."));
  }
  return text;
}

absl::Status WriteTextFile(const std::string& path, absl::string_view text) {
  return ReplaceFile(
      path, [&](const std::string& draft) { return WriteStatus(path, WriteWhole(draft, text)); });
}

absl::Status ReplaceFile(const std::string& path,
                         const std::function<absl::Status(const std::string&)>& write) {
  if (path == "-" || IsSpecial(path)) return write(path);
  const std::string target = Resolve(path);
  const std::string draft = absl::StrCat(target, ".", getpid(), ".tmp");
  absl::Status status = write(draft);
  if (status.ok()) status = WriteStatus(path, Sync(draft));
  if (status.ok() && std::rename(draft.c_str(), target.c_str()) != 0)
    status = WriteStatus(path, errno);
  if (!status.ok()) std::remove(draft.c_str());
  return status;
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
