#include <unistd.h>

#include <filesystem>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/database.h"
#include "server/storage/sqlite/folder.h"
#include "server/storage/sqlite/sqlite_journal.h"
#include "server/storage/sqlite/tables.h"

namespace matcher {
namespace {

namespace fs = std::filesystem;
using sqlite::Database;

absl::Status CheckMarket(Database& database, const std::string& name) {
  ASSIGN_OR_RETURN(const auto rows, sqlite::MarketRows::Find(database, name));
  for (uint64_t number = 0; number < rows.extent().snapshot_parts; ++number)
    RETURN_IF_ERROR(At(absl::StrCat("snapshot part ", number), rows.ReadPart(number).status()));
  for (uint64_t index = rows.extent().first_index; index < rows.extent().next_index;) {
    ASSIGN_OR_RETURN(const auto records, rows.ReadRecords(index, Journal::kMaxRecordBytes));
    index += records.size();
  }
  return absl::OkStatus();
}

absl::Status CheckCopy(const std::string& path, uint64_t mark) {
  ASSIGN_OR_RETURN(const auto copy, Database::Open(path, Database::Access::kRead));
  ASSIGN_OR_RETURN(const uint64_t commits, sqlite::ReadCommits(*copy));
  RETURN_IF_ERROR(sqlite::CheckCommitMark(mark, commits));
  ASSIGN_OR_RETURN(const auto names, sqlite::ReadMarketNames(*copy));
  for (const std::string& name : names)
    RETURN_IF_ERROR(At(absl::StrCat("market ", Quote(name)), CheckMarket(*copy, name)));
  return absl::OkStatus();
}

// SQLite must create files beside a stopped server's journal to read it. Where it may not, this
// copies the journal into `scratch`, while the folder's lock keeps a server from starting.
absl::StatusOr<std::string> ReadablePath(const std::string& folder, const std::string& scratch) {
  const std::string path = sqlite::DatabasePath(folder);
  if (access(folder.c_str(), W_OK) == 0) return path;
  const auto lock = sqlite::LockedFolder::Open(folder);
  if (!lock.ok()) return path;
  std::error_code error;
  fs::create_directory(scratch, error);
  for (const char* suffix : {"", "-wal"}) {
    const std::string copy = sqlite::DatabasePath(scratch) + suffix;
    if (!error && fs::exists(path + suffix, error)) fs::copy_file(path + suffix, copy, error);
  }
  if (!error) return sqlite::DatabasePath(scratch);
  return absl::UnavailableError(absl::StrCat("cannot copy ", path, ": ", error.message()));
}

absl::Status BackUp(const std::string& folder, const std::string& new_folder) {
  if (LacksSqliteJournal(folder)) return absl::NotFoundError("it has no journal");
  std::error_code error;
  if (fs::exists(new_folder, error) && !fs::is_empty(new_folder, error))
    return absl::AlreadyExistsError(absl::StrCat(Quote(new_folder), " exists and is not empty"));
  ASSIGN_OR_RETURN(const auto lock, sqlite::LockedFolder::Open(new_folder));
  const std::string scratch = fs::path(new_folder) / "source.partial";
  const absl::Cleanup remove_scratch = [&] { fs::remove_all(scratch, error); };

  const uint64_t mark = sqlite::ReadCommitMark(folder);
  ASSIGN_OR_RETURN(const std::string source_path, ReadablePath(folder, scratch));
  ASSIGN_OR_RETURN(const auto source, Database::Open(source_path, Database::Access::kRead));
  ASSIGN_OR_RETURN(const bool has_tables, sqlite::HasTables(*source));
  if (!has_tables) return absl::NotFoundError("its journal is empty");
  // Until the copy is whole, the mark keeps a server from taking the folder for a new one.
  lock->WriteCommitMark(1);
  const std::string path = sqlite::DatabasePath(new_folder);
  const std::string partial = fs::absolute(path + ".partial", error);
  const absl::Cleanup tidy = [&] { fs::remove(partial, error); };
  RETURN_IF_ERROR(source->Run("VACUUM INTO CAST(? AS TEXT)", {partial}));
  RETURN_IF_ERROR(CheckCopy(partial, mark));
  RETURN_IF_ERROR(sqlite::Sync(partial));
  fs::rename(partial, path, error);
  if (error)
    return absl::UnavailableError(absl::StrCat("cannot create ", path, ": ", error.message()));
  return sqlite::Sync(new_folder);
}

}  // namespace

absl::Status BackUpSqliteJournal(const std::string& folder, const std::string& new_folder) {
  return At(absl::StrCat("cannot back up ", Quote(folder)), BackUp(folder, new_folder));
}

}  // namespace matcher
