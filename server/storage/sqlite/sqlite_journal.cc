#include "server/storage/sqlite/sqlite_journal.h"

#include <array>
#include <atomic>
#include <condition_variable>
#include <filesystem>
#include <mutex>
#include <utility>
#include <vector>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"
#include "server/storage/sqlite/database.h"
#include "server/storage/sqlite/folder.h"
#include "server/storage/sqlite/tables.h"

namespace matcher {
namespace {

namespace checks = journal_checks;
using sqlite::Database;
using sqlite::MarketRows;

absl::StatusOr<MarketRows> FindExisting(Database& database, const std::string& market) {
  ASSIGN_OR_RETURN(MarketRows rows, MarketRows::Find(database, market));
  if (!rows.exists()) return checks::UnknownMarket(market);
  return rows;
}

class SqliteJournal final : public Journal {
 public:
  absl::Status Open(const std::string& folder) {
    ASSIGN_OR_RETURN(folder_, sqlite::LockedFolder::Open(folder));
    const std::string path = sqlite::DatabasePath(folder);
    ASSIGN_OR_RETURN(writer_, Database::Open(path, Database::Access::kWrite));
    ASSIGN_OR_RETURN(const bool has_tables, sqlite::HasTables(*writer_));
    uint64_t commits = 0;
    if (has_tables) {
      ASSIGN_OR_RETURN(commits, sqlite::ReadCommits(*writer_));
    }
    RETURN_IF_ERROR(sqlite::CheckCommitMark(sqlite::ReadCommitMark(folder), commits));
    RETURN_IF_ERROR(writer_->WriteAhead());
    // Even an empty commit syncs what a killed server wrote last, before any answer rests on it.
    RETURN_IF_ERROR(
        Commit([&] { return has_tables ? absl::OkStatus() : sqlite::CreateTables(*writer_); }));
    for (Reader& reader : readers_) {
      ASSIGN_OR_RETURN(reader.database, Database::Open(path, Database::Access::kRead));
    }
    return sqlite::Sync(folder);
  }

  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    return View<std::vector<std::string>>(sqlite::ReadMarketNames);
  }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    return View<Extent>([&](Database& database) -> absl::StatusOr<Extent> {
      ASSIGN_OR_RETURN(const MarketRows rows, MarketRows::Find(database, market));
      return rows.extent();
    });
  }

  absl::Status Reset(const std::string& market, uint64_t next_index,
                     std::vector<std::string> snapshot) override {
    RETURN_IF_ERROR(checks::CheckSizes(snapshot));
    return Commit([&]() -> absl::Status {
      ASSIGN_OR_RETURN(MarketRows rows, MarketRows::Find(*writer_, market));
      RETURN_IF_ERROR(checks::CheckNext(next_index, rows.extent()));
      if (snapshot.empty()) return rows.Erase();
      RETURN_IF_ERROR(rows.Restart());
      for (size_t i = 0; i < snapshot.size(); ++i)
        RETURN_IF_ERROR(rows.AddPart(next_index + 1, i, i + 1 == snapshot.size(), snapshot[i]));
      return rows.Save();
    });
  }

  absl::Status Append(const std::string& market, uint64_t next_index,
                      std::vector<std::string> records) override {
    RETURN_IF_ERROR(checks::CheckSizes(records));
    return Change(market, [&](MarketRows& rows) {
      RETURN_IF_ERROR(checks::CheckNext(next_index, rows.extent()));
      for (const std::string& record : records) RETURN_IF_ERROR(rows.AddRecord(record));
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::vector<std::string>> Read(const std::string& market, uint64_t index,
                                                size_t max_bytes) override {
    using Records = std::vector<std::string>;
    return View<Records>([&](Database& database) -> absl::StatusOr<Records> {
      ASSIGN_OR_RETURN(const MarketRows rows, FindExisting(database, market));
      RETURN_IF_ERROR(checks::CheckRead(index, rows.extent()));
      return rows.ReadRecords(index, max_bytes);
    });
  }

  absl::Status WriteSnapshotPart(const std::string& market, SnapshotPart part) override {
    RETURN_IF_ERROR(checks::CheckSizes({&part.bytes, 1}));
    return Change(market, [&](MarketRows& rows) {
      RETURN_IF_ERROR(
          checks::CheckTurn(part, rows.extent(), rows.draft_index(), rows.draft_parts()));
      return rows.AddPart(part.index, part.number, part.last, part.bytes);
    });
  }

  absl::StatusOr<std::string> ReadSnapshotPart(const std::string& market,
                                               uint64_t number) override {
    return View<std::string>([&](Database& database) -> absl::StatusOr<std::string> {
      ASSIGN_OR_RETURN(const MarketRows rows, FindExisting(database, market));
      RETURN_IF_ERROR(checks::CheckPartRead(number, rows.extent()));
      return rows.ReadPart(number);
    });
  }

  absl::Status Trim(const std::string& market, uint64_t index) override {
    return Change(market, [&](MarketRows& rows) {
      RETURN_IF_ERROR(checks::CheckTrim(index, rows.extent()));
      return rows.Trim(index);
    });
  }

  // It also overwrites what a failed commit left in the log, which a crash could else bring back.
  absl::Status Probe(const std::string&) override {
    return Commit([&] {
      if (!failing_) return absl::OkStatus();
      // A full disk may still have room for a page or two.
      RETURN_IF_ERROR(writer_->Run("DELETE FROM probe"));
      return writer_->Run("INSERT INTO probe VALUES (zeroblob(?))", {kMaxRecordBytes});
    });
  }

 private:
  // A change refuses before it writes, or else fails with a statement, which fails its whole group.
  struct Pending {
    absl::FunctionRef<absl::Status()> change;
    absl::Status status;
    bool done = false;
  };
  struct Reader {
    std::mutex mutex;
    std::unique_ptr<Database> database;
  };

  // Whoever finds the writer free commits for all who are waiting.
  absl::Status Commit(absl::FunctionRef<absl::Status()> change) {
    Pending mine{change};
    std::unique_lock lock(mutex_);
    waiting_.push_back(&mine);
    committed_.wait(lock, [&] { return mine.done || !writing_; });
    if (mine.done) return mine.status;
    writing_ = true;
    const std::vector<Pending*> group = std::exchange(waiting_, {});
    lock.unlock();
    CommitGroup(group);
    lock.lock();
    for (Pending* pending : group) pending->done = true;
    writing_ = false;
    committed_.notify_all();
    return mine.status;
  }

  void CommitGroup(const std::vector<Pending*>& group) {
    uint64_t commits = 0;
    // Lets the log start over in the space that it has. The commit finds out if that is enough.
    if (failing_) writer_->Checkpoint().IgnoreError();
    const absl::Status status = writer_->Transact([&]() -> absl::Status {
      for (Pending* pending : group) {
        pending->status = pending->change();
        RETURN_IF_ERROR(writer_->failure());
      }
      if (!has_committed_) RETURN_IF_ERROR(sqlite::RaiseFormat(*writer_));
      ASSIGN_OR_RETURN(commits, sqlite::CountCommit(*writer_));
      return absl::OkStatus();
    });
    failing_ = !status.ok();
    has_committed_ |= status.ok();
    if (status.ok()) return folder_->WriteCommitMark(commits);
    for (Pending* pending : group) pending->status = status;
  }

  absl::Status Change(const std::string& market,
                      absl::FunctionRef<absl::Status(MarketRows&)> change) {
    return Commit([&]() -> absl::Status {
      ASSIGN_OR_RETURN(MarketRows rows, FindExisting(*writer_, market));
      RETURN_IF_ERROR(change(rows));
      return rows.Save();
    });
  }

  // Reads one moment, on a connection that no commit holds up.
  template <typename Result, typename Use>
  absl::StatusOr<Result> View(Use use) {
    Reader& reader = readers_[next_reader_++ % readers_.size()];
    const std::lock_guard lock(reader.mutex);
    absl::StatusOr<Result> result;
    RETURN_IF_ERROR(reader.database->Transact([&] {
      result = use(*reader.database);
      return result.status();
    }));
    return result;
  }

  // In this order, the writer closes last and so empties the log, while the folder is still locked.
  std::unique_ptr<sqlite::LockedFolder> folder_;
  std::unique_ptr<Database> writer_;
  std::array<Reader, 4> readers_;
  std::atomic<size_t> next_reader_ = 0;

  std::mutex mutex_;
  std::condition_variable committed_;
  std::vector<Pending*> waiting_;
  bool writing_ = false;  // Whoever sets it has writer_ and the two below.
  bool failing_ = false;
  bool has_committed_ = false;
};

}  // namespace

bool LacksSqliteJournal(const std::string& folder) {
  std::error_code error;
  return !std::filesystem::exists(sqlite::DatabasePath(folder), error) && !error;
}

absl::StatusOr<std::unique_ptr<Journal>> OpenSqliteJournal(const std::string& folder) {
  auto journal = std::make_unique<SqliteJournal>();
  RETURN_IF_ERROR(At(absl::StrCat("data folder ", Quote(folder)), journal->Open(folder)));
  return journal;
}

}  // namespace matcher
