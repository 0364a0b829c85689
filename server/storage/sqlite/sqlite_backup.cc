#include <unistd.h>

#include <filesystem>
#include <system_error>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_join.h"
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

absl::Status CheckRows(Journal& copy, const std::string& name) {
  ASSIGN_OR_RETURN(const Journal::Extent extent, copy.GetExtent(name));
  for (uint64_t number = 0; number < extent.snapshot_parts; ++number) {
    RETURN_IF_ERROR(
        At(absl::StrCat("snapshot part ", number), copy.ReadSnapshotPart(name, number).status()));
  }
  for (uint64_t index = extent.first_index; index < extent.next_index;) {
    ASSIGN_OR_RETURN(const auto records, copy.Read(name, index, Journal::kMaxRecordBytes));
    index += records.size();
  }
  return absl::OkStatus();
}

struct Findings {
  size_t sound_markets = 0;
  std::vector<std::string> faults;  // One for each other market.
};

absl::StatusOr<Findings> CheckCopy(const std::string& path, uint64_t mark,
                                   const MarketCheck& check) {
  ASSIGN_OR_RETURN(const auto database, Database::Open(path, Database::Access::kRead));
  ASSIGN_OR_RETURN(const uint64_t commits, sqlite::ReadCommits(*database));
  RETURN_IF_ERROR(sqlite::CheckCommitMark(mark, commits));
  ASSIGN_OR_RETURN(const std::unique_ptr<Journal> copy, ReadSqliteJournal(path));
  ASSIGN_OR_RETURN(const auto names, copy->ListMarkets());
  Findings findings;
  for (const std::string& name : names) {
    absl::Status status = CheckRows(*copy, name);
    if (status.ok() && check) status = check(*copy, name);
    if (status.ok()) {
      ++findings.sound_markets;
    } else {
      findings.faults.push_back(absl::StrCat("market ", Quote(name), ": ", status.message()));
    }
  }
  return findings;
}

// SQLite must create files beside a stopped server's journal to read it. Where it may not, this
// copies the journal into `scratch`, while the folder's lock keeps a server from starting.
absl::StatusOr<std::string> ReadablePath(const std::string& folder, const std::string& scratch) {
  const std::string path = sqlite::DatabasePath(folder);
  if (access(folder.c_str(), W_OK) == 0) return path;
  const auto lock = sqlite::LockedFolder::Open(folder);
  if (!lock.ok()) return path;
  RETURN_IF_ERROR(sqlite::LockedFolder::Open(scratch).status());
  std::error_code error;
  for (const char* suffix : {"", "-wal"}) {
    const std::string copy = sqlite::DatabasePath(scratch) + suffix;
    if (!error && fs::exists(path + suffix, error)) fs::copy_file(path + suffix, copy, error);
  }
  if (!error) return sqlite::DatabasePath(scratch);
  return absl::UnavailableError(absl::StrCat("cannot copy ", path, ": ", error.message()));
}

absl::Status BackUp(const std::string& folder, const std::string& new_folder,
                    const MarketCheck& check) {
  if (LacksSqliteJournal(folder)) return absl::NotFoundError("it has no journal");
  std::error_code error;
  if (fs::exists(new_folder, error) && !fs::is_empty(new_folder, error))
    return absl::AlreadyExistsError(absl::StrCat(Quote(new_folder), " exists and is not empty"));
  ASSIGN_OR_RETURN(const auto lock, sqlite::LockedFolder::Open(new_folder));
  RETURN_IF_ERROR(sqlite::MakePrivate(new_folder));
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
  RETURN_IF_ERROR(sqlite::CreatePrivateFile(partial));
  RETURN_IF_ERROR(source->Run("VACUUM INTO CAST(? AS TEXT)", {partial}));
  ASSIGN_OR_RETURN(const Findings findings, CheckCopy(partial, mark, check));
  const std::string faults = absl::StrJoin(findings.faults, "; ");
  if (!faults.empty() && findings.sound_markets == 0) return absl::DataLossError(faults);
  RETURN_IF_ERROR(sqlite::Sync(partial));
  fs::rename(partial, path, error);
  if (error)
    return absl::UnavailableError(absl::StrCat("cannot create ", path, ": ", error.message()));
  RETURN_IF_ERROR(sqlite::Sync(new_folder));
  if (faults.empty()) return absl::OkStatus();
  // Otherwise one damaged market would leave all the others with no backup.
  return absl::DataLossError(absl::StrCat(faults, ". The copy in ", Quote(new_folder),
                                          " is kept, since every other market in it is sound"));
}

}  // namespace

absl::Status BackUpSqliteJournal(const std::string& folder, const std::string& new_folder,
                                 const MarketCheck& check) {
  return At(absl::StrCat("cannot back up ", Quote(folder)), BackUp(folder, new_folder, check));
}

}  // namespace matcher
