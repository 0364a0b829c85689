// The files around a SQLite journal's database.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace matcher::sqlite {

std::string DatabasePath(const std::string& folder);

// Of a file or a folder.
absl::Status Sync(const std::string& path);

// Creates an empty file for its owner alone, unless the path exists.
absl::Status CreatePrivateFile(const std::string& path);
// Closes the journal's files to all but their owner; and the folder too, unless it has other uses
// or another owner. SQLite gives the files that it adds the mode of the database.
absl::Status MakePrivate(const std::string& folder);

// SQLite takes a damaged or missing log for one that a crash cut short, and drops commits without
// a word. So a small file keeps their count too. It is written after each commit and never synced:
// it costs next to nothing, and may be behind the database but never ahead. 0 if it is unreadable.
uint64_t ReadCommitMark(const std::string& folder);
absl::Status CheckCommitMark(uint64_t mark, uint64_t commits);

// A folder that no other process or object has open in this way.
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
