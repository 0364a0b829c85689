#include "server/storage/sqlite/sqlite_journal.h"

#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <filesystem>
#include <mutex>
#include <new>
#include <optional>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/journal_checks.h"
#include "server/storage/sqlite/database.h"
#include "server/storage/sqlite/eraser.h"
#include "server/storage/sqlite/folder.h"
#include "server/storage/sqlite/tables.h"

namespace matcher {
namespace {

namespace checks = journal_checks;
using sqlite::Database;
using sqlite::MarketRows;

constexpr auto kBackupPatience = std::chrono::seconds(30);

absl::StatusOr<MarketRows> FindExisting(Database& database, const std::string& market) {
  ASSIGN_OR_RETURN(MarketRows rows, MarketRows::Find(database, market));
  if (!rows.exists()) return checks::UnknownMarket(market);
  return rows;
}

class SqliteJournal final : public Journal {
 public:
  absl::Status Open(const std::string& folder,
                    const std::function<void(const std::string&)>& tell) {
    ASSIGN_OR_RETURN(folder_, sqlite::LockedFolder::Open(folder));
    const std::string path = sqlite::DatabasePath(folder);
    RETURN_IF_ERROR(sqlite::MakePrivate(folder));
    RETURN_IF_ERROR(sqlite::CreatePrivateFile(path));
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
    RETURN_IF_ERROR(OpenReaders(path));
    eraser_.emplace(
        sqlite::Eraser::Steps{.sweep = [this](const std::string& market) { return Sweep(market); },
                              .empty_log = [this] { return EmptyLog(); }});
    if (has_tables) {
      // The markets are served all the same, and each deletion tries again.
      if (const absl::Status status = EraseLeftovers(); !status.ok() && tell)
        tell(std::string(status.message()));
    } else if (tell) {
      std::error_code ignored;
      tell("created an empty journal in " + std::filesystem::canonical(folder, ignored).string());
    }
    return sqlite::Sync(folder);
  }

  absl::Status OpenReaders(const std::string& path) {
    for (Reader& reader : readers_) {
      ASSIGN_OR_RETURN(reader.database, Database::Open(path, Database::Access::kRead));
    }
    return absl::OkStatus();
  }

  absl::StatusOr<std::vector<std::string>> ListMarkets() override {
    return View<std::vector<std::string>>(sqlite::ReadMarketNames);
  }

  absl::StatusOr<Extent> GetExtent(const std::string& market) override {
    return View<Extent>([&](Database& database) -> absl::StatusOr<Extent> {
      ASSIGN_OR_RETURN(const MarketRows rows, MarketRows::FindEvenIfDamaged(database, market));
      return rows.extent();
    });
  }

  absl::Status Reset(const std::string& market, uint64_t next_index,
                     std::vector<std::string> snapshot) override {
    RETURN_IF_ERROR(checks::CheckSizes(snapshot));
    RETURN_IF_ERROR(Commit([&]() -> absl::Status {
      ASSIGN_OR_RETURN(MarketRows rows, MarketRows::FindEvenIfDamaged(*writer_, market));
      RETURN_IF_ERROR(checks::CheckNext(next_index, rows.extent()));
      if (snapshot.empty()) return rows.Erase();
      RETURN_IF_ERROR(rows.Restart());
      for (size_t i = 0; i < snapshot.size(); ++i)
        RETURN_IF_ERROR(rows.AddPart(next_index + 1, i, i + 1 == snapshot.size(), snapshot[i]));
      return rows.Save();
    }));
    if (next_index == 0) return absl::OkStatus();
    const absl::Status status = EraseNow(market, /*wait=*/!snapshot.empty());
    if (!status.ok()) eraser_->Add(market);
    return At("its old contents are dropped, but not yet erased from the disk", status);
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
    const absl::Status status = Change(market, [&](MarketRows& rows) {
      RETURN_IF_ERROR(
          checks::CheckTurn(part, rows.extent(), rows.draft_index(), rows.draft_parts()));
      return rows.AddPart(part.index, part.number, part.last, part.bytes);
    });
    // A first part drops any unfinished snapshot.
    return part.last || part.number == 0 ? EraseSoon(market, status) : status;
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
    const absl::Status status = Change(market, [&](MarketRows& rows) {
      RETURN_IF_ERROR(checks::CheckTrim(index, rows.extent()));
      rows.Trim(index);
      return absl::OkStatus();
    });
    return EraseSoon(market, status);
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
  // A change that is refused has written nothing. A statement that fails makes its whole group
  // fail.
  struct Pending {
    absl::FunctionRef<absl::Status()> change;
    absl::Status status;
    bool done = false;
  };
  struct Reader {
    std::mutex mutex;
    std::unique_ptr<Database> database;
  };

  // Finishes erasures that a crash interrupted, and erases what earlier releases left behind.
  absl::Status EraseLeftovers() {
    for (const std::string& market : ListMarkets().value_or(std::vector<std::string>())) {
      if (absl::IsUnavailable(Sweep(market))) eraser_->Add(market);
    }
    absl::Status status = DropOldRemains();
    // The log belongs to no market, so any name does.
    if (!EmptyLog().value_or(false)) eraser_->Add("");
    return status;
  }

  // Call this after a change, with its outcome. Sweeping here keeps the file from growing faster
  // than the background eraser can free it.
  absl::Status EraseSoon(const std::string& market, absl::Status outcome) {
    RETURN_IF_ERROR(outcome);
    outcome = Sweep(market);
    eraser_->Add(market);
    return outcome;
  }

  // Without `wait`, if a backup is in the way, the background eraser finishes the job.
  absl::Status EraseNow(const std::string& market, bool wait) {
    RETURN_IF_ERROR(Sweep(market));
    RETURN_IF_ERROR(DropOldRemains());
    const auto deadline = std::chrono::steady_clock::now() + kBackupPatience;
    while (true) {
      ASSIGN_OR_RETURN(const bool emptied, EmptyLog());
      if (!emptied && !wait) eraser_->Add(market);
      if (emptied || !wait) return absl::OkStatus();
      if (std::chrono::steady_clock::now() > deadline) {
        return absl::UnavailableError(
            "a backup or another program is reading the journal; they go as soon as it ends");
      }
      std::this_thread::sleep_for(std::chrono::milliseconds(100));
    }
  }

  absl::Status Sweep(const std::string& market) {
    const auto has_dead_rows = [&](Database& database) -> absl::StatusOr<bool> {
      ASSIGN_OR_RETURN(const MarketRows rows, MarketRows::Find(database, market));
      return rows.HasDeadRows();
    };
    while (true) {
      ASSIGN_OR_RETURN(const bool more, View<bool>(has_dead_rows));
      if (!more) return absl::OkStatus();
      RETURN_IF_ERROR(Commit([&]() -> absl::Status {
        ASSIGN_OR_RETURN(MarketRows rows, MarketRows::Find(*writer_, market));
        return rows.Sweep();
      }));
    }
  }

  absl::Status DropOldRemains() {
    return At("cannot erase what an earlier release deleted",
              BetweenCommits([&] { return sqlite::DropOldRemains(*writer_); }));
  }

  absl::StatusOr<bool> EmptyLog() {
    return BetweenCommits([&] { return writer_->EmptyLog(); });
  }

  template <typename Use>
  std::invoke_result_t<Use> BetweenCommits(Use use) {
    std::unique_lock lock(mutex_);
    committed_.wait(lock, [&] { return !writing_; });
    writing_ = true;
    lock.unlock();
    const absl::Cleanup release = [&] {
      lock.lock();
      writing_ = false;
      committed_.notify_all();
    };
    return use();
  }

  // Whoever finds the writer free commits for all who are waiting.
  absl::Status Commit(absl::FunctionRef<absl::Status()> change) {
    if (writer_ == nullptr) return absl::FailedPreconditionError("the journal is only for reading");
    Pending mine{change};
    std::unique_lock lock(mutex_);
    waiting_.push_back(&mine);
    committed_.wait(lock, [&] { return mine.done || !writing_; });
    if (mine.done) return mine.status;
    writing_ = true;
    const std::vector<Pending*> group = std::exchange(waiting_, {});
    lock.unlock();
    try {
      CommitGroup(group);
    } catch (const std::bad_alloc&) {
      // The others must wake all the same. A status without a message needs no memory.
      failing_ = true;
      for (Pending* pending : group) pending->status = absl::UnavailableError("");
    }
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
    for (Pending* pending : group) {
      pending->status = status;
      // One market's damaged page must not fail the others.
      if (absl::IsDataLoss(status) && group.size() > 1) CommitGroup({pending});
    }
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
  // The thread that sets this has exclusive use of `writer_` and the two members below.
  bool writing_ = false;
  bool failing_ = false;
  bool has_committed_ = false;

  std::optional<sqlite::Eraser> eraser_;  // Last, since its thread uses all of the above.
};

}  // namespace

bool LacksSqliteJournal(const std::string& folder) {
  std::error_code error;
  return !std::filesystem::exists(sqlite::DatabasePath(folder), error) && !error;
}

absl::StatusOr<std::unique_ptr<Journal>> OpenSqliteJournal(
    const std::string& folder, const std::function<void(const std::string&)>& tell) {
  auto journal = std::make_unique<SqliteJournal>();
  RETURN_IF_ERROR(At(absl::StrCat("data folder ", Quote(folder)), journal->Open(folder, tell)));
  return journal;
}

absl::StatusOr<std::unique_ptr<Journal>> ReadSqliteJournal(const std::string& path) {
  auto journal = std::make_unique<SqliteJournal>();
  RETURN_IF_ERROR(journal->OpenReaders(path));
  return journal;
}

}  // namespace matcher
