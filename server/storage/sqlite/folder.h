// The files around a SQLite journal's database.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace matcher::sqlite {

std::string DatabasePath(const std::string& folder);

// Syncs a file or a folder to disk.
absl::Status Sync(const std::string& path);

// Creates an empty file for its owner alone, unless the path exists.
absl::Status CreatePrivateFile(const std::string& path);
// Closes the journal's files to all but their owner; and the folder too, unless it has other uses
// or another owner. SQLite gives the files that it adds the mode of the database.
absl::Status MakePrivate(const std::string& folder);

// SQLite treats a damaged or missing log as one that a crash cut short, and silently drops commits.
// To detect that, a small file also records the number of commits. It is written after each commit
// and never synced, so it is cheap, and may be behind the database but never ahead. Returns 0 if
// the file is unreadable.
uint64_t ReadCommitMark(const std::string& folder);
absl::Status CheckCommitMark(uint64_t mark, uint64_t commits);

// Holds an exclusive lock on a folder, against other processes and other LockedFolders.
class LockedFolder {
 public:
  // Creates it durably if need be, for its owner only. FAILED_PRECONDITION if it is in use.
  static absl::StatusOr<std::unique_ptr<LockedFolder>> Open(const std::string& path);
  ~LockedFolder();

  void WriteCommitMark(uint64_t commits);

 private:
  LockedFolder() = default;

  int folder_ = -1;
  int mark_ = -1;
};

}  // namespace matcher::sqlite
