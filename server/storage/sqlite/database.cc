#include "server/storage/sqlite/database.h"

#include <sqlite3.h>

#include <system_error>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/storage/sqlite/log_buffer.h"
#include "server/storage/sqlite/page_scrubber.h"

namespace matcher::sqlite {
namespace {

constexpr int kBusyMilliseconds = 5000;
// Long enough for the journal's own reads. A backup takes longer, and must not hold up commits.
constexpr int kReaderPatienceMilliseconds = 10;
constexpr int kCheckpointPages = 1000;

}  // namespace

uint64_t Row::Number(int column) const { return sqlite3_column_int64(statement_, column); }

std::string_view Row::Bytes(int column) const {
  const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  if (data == nullptr) return "";
  return {data, static_cast<size_t>(sqlite3_column_bytes(statement_, column))};
}

absl::StatusOr<std::unique_ptr<Database>> Database::Open(const std::string& path, Access access) {
  const int mode =
      access == Access::kRead ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
  // SQLite would take a name that starts with "file:" for a URI.
  const std::string name = path.starts_with('/') ? path : "./" + path;
  sqlite3* handle = nullptr;
  const int code = sqlite3_open_v2(name.c_str(), &handle, mode | SQLITE_OPEN_NOMUTEX, nullptr);
  std::unique_ptr<Database> database(new Database(handle, path));
  RETURN_IF_ERROR(database->Check(code));
  sqlite3_busy_timeout(handle, kBusyMilliseconds);
  sqlite3_db_config(handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
  RETURN_IF_ERROR(database->RunScript("PRAGMA cell_size_check = ON; PRAGMA secure_delete = ON"));
  return database;
}

Database::Database(sqlite3* handle, std::string path) : handle_(handle), path_(std::move(path)) {}

Database::~Database() {
  for (const auto& [sql, statement] : statements_) sqlite3_finalize(statement);
  sqlite3_close(handle_);
}

absl::Status Database::Check(int code) {
  if (code == SQLITE_OK || code == SQLITE_DONE) return absl::OkStatus();
  std::string message = absl::StrCat(path_, ": ", sqlite3_errmsg(handle_));
  if (const int cause = sqlite3_system_errno(handle_);
      cause != 0 && (code == SQLITE_IOERR || code == SQLITE_CANTOPEN)) {
    absl::StrAppend(&message, " (", std::generic_category().message(cause), ")");
  }
  // The statements are fixed, so only a damaged schema or index makes one wrong.
  const bool damage = code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR ||
                      code == SQLITE_CONSTRAINT;
  absl::Status status = damage ? absl::DataLossError(message) : absl::UnavailableError(message);
  failure_.Update(status);
  return status;
}

absl::Status Database::Query(const char* sql, Values values,
                             absl::FunctionRef<bool(const Row&)> use) {
  sqlite3_stmt*& cached = statements_[sql];
  if (cached == nullptr)
    RETURN_IF_ERROR(Check(sqlite3_prepare_v2(handle_, sql, -1, &cached, nullptr)));
  sqlite3_stmt* const statement = cached;
  const absl::Cleanup reset = [statement] { sqlite3_reset(statement); };
  int position = 0;
  for (const auto& value : values) {
    const auto* bytes = std::get_if<std::string_view>(&value);
    ++position;
    RETURN_IF_ERROR(Check(
        bytes != nullptr
            ? sqlite3_bind_blob64(statement, position, bytes->data(), bytes->size(), SQLITE_STATIC)
            : sqlite3_bind_int64(statement, position,
                                 static_cast<int64_t>(std::get<uint64_t>(value)))));
  }
  while (true) {
    const int code = sqlite3_step(statement);
    if (code != SQLITE_ROW) return Check(code);
    const bool more = use(Row(statement));
    // A column that there is no memory for reads as empty, which must not pass for damage.
    if (sqlite3_errcode(handle_) == SQLITE_NOMEM) return Check(SQLITE_NOMEM);
    if (!more) return absl::OkStatus();
  }
}

absl::Status Database::Run(const char* sql, Values values) {
  return Query(sql, values, [](const Row&) { return true; });
}

absl::StatusOr<std::vector<uint64_t>> Database::Numbers(const char* sql, Values values) {
  std::vector<uint64_t> numbers;
  RETURN_IF_ERROR(Query(sql, values, [&](const Row& row) {
    numbers.resize(sqlite3_column_count(statements_[sql]));
    for (int column = 0; uint64_t & number : numbers) number = row.Number(column++);
    return false;
  }));
  return numbers;
}

absl::Status Database::RunScript(const std::string& sql) {
  return Check(sqlite3_exec(handle_, sql.c_str(), nullptr, nullptr, nullptr));
}

absl::Status Database::Transact(absl::FunctionRef<absl::Status()> body) {
  failure_ = absl::OkStatus();
  // It also follows an exception. After some errors SQLite has rolled back already.
  const absl::Cleanup roll_back = [this] {
    if (sqlite3_get_autocommit(handle_) == 0)
      sqlite3_exec(handle_, "ROLLBACK", nullptr, nullptr, nullptr);
  };
  // A transaction that reads first and then finds the file locked fails without waiting.
  absl::Status status =
      Run(sqlite3_db_readonly(handle_, "main") == 1 ? "BEGIN" : "BEGIN IMMEDIATE");
  if (status.ok()) status = body();
  status.Update(failure_);
  return status.ok() ? Run("COMMIT") : status;
}

absl::Status Database::WriteAhead() {
  RETURN_IF_ERROR(
      RunScript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;"
                "PRAGMA journal_size_limit = 16777216"));
  bool logging = false;
  RETURN_IF_ERROR(Query("PRAGMA journal_mode = WAL", {}, [&](const Row& row) {
    logging = row.Bytes(0) == "wal";
    return true;
  }));
  if (!logging)
    return absl::UnavailableError(
        absl::StrCat(path_, ": its file system cannot keep SQLite's log"));
  RETURN_IF_ERROR(RunScript(absl::StrCat("PRAGMA max_page_count = ", PageScrubber::kMaxPages)));
  // SQLite sets no limit below the size that the database has.
  ASSIGN_OR_RETURN(const std::vector<uint64_t> limit, Numbers("PRAGMA max_page_count"));
  if (limit == std::vector{PageScrubber::kMaxPages})
    scrubber_ = std::make_unique<PageScrubber>(handle_);
  log_buffer_ = std::make_unique<LogBuffer>(handle_);  // That read has opened the log.
  sqlite3_db_config(handle_, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, nullptr);
  const auto after_commit = [](void* self, sqlite3*, const char*, int pages) {
    static_cast<Database*>(self)->BoundLog(pages);
    return SQLITE_OK;
  };
  sqlite3_wal_hook(handle_, after_commit, this);
  return absl::OkStatus();
}

// SQLite's own checkpoints never wait, so readers that overlap would let the log grow for ever.
// An error is left for a later commit to meet: this one is durable.
void Database::BoundLog(int pages) {
  if (pages < checkpoint_tried_at_) checkpoint_tried_at_ = 0;
  if (pages < checkpoint_tried_at_ + kCheckpointPages) return;
  sqlite3_busy_timeout(handle_, checkpoint_tried_at_ == 0 ? 0 : kReaderPatienceMilliseconds);
  const int code =
      sqlite3_wal_checkpoint_v2(handle_, nullptr, SQLITE_CHECKPOINT_RESTART, nullptr, nullptr);
  sqlite3_busy_timeout(handle_, kBusyMilliseconds);
  checkpoint_tried_at_ = code == SQLITE_OK ? 0 : pages;
}

absl::Status Database::Checkpoint() { return Check(sqlite3_wal_checkpoint(handle_, nullptr)); }

absl::StatusOr<bool> Database::EmptyLog() {
  sqlite3_busy_timeout(handle_, kReaderPatienceMilliseconds);
  const int code =
      sqlite3_wal_checkpoint_v2(handle_, nullptr, SQLITE_CHECKPOINT_TRUNCATE, nullptr, nullptr);
  sqlite3_busy_timeout(handle_, kBusyMilliseconds);
  if (code == SQLITE_BUSY) return false;
  RETURN_IF_ERROR(Check(code));
  checkpoint_tried_at_ = 0;
  // The cached pages are not scrubbed, and the next commit would write them to the log again.
  sqlite3_db_release_memory(handle_);
  return true;
}

absl::Status Database::Rebuild() {
  // Copying rows that are out of order could put sound ones out of reach.
  std::string verdict;
  RETURN_IF_ERROR(Query("PRAGMA quick_check(1)", {}, [&](const Row& row) {
    verdict = row.Bytes(0);
    return false;
  }));
  if (verdict != "ok") return absl::DataLossError(absl::StrCat(path_, ": its pages are damaged"));
  return RunScript("VACUUM");
}

}  // namespace matcher::sqlite
