// One connection to SQLite, with errors as statuses.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "matcher/base/hash_tables.h"

struct sqlite3;
struct sqlite3_stmt;

namespace matcher::sqlite {

class LogBuffer;
class PageScrubber;

class Row {
 public:
  explicit Row(sqlite3_stmt* statement) : statement_(statement) {}

  uint64_t Number(int column) const;
  // Valid until the next row.
  std::string_view Bytes(int column) const;

 private:
  sqlite3_stmt* statement_;
};

// For one thread at a time. A malformed file is DATA_LOSS; other trouble is UNAVAILABLE.
class Database {
 public:
  enum class Access { kRead, kWrite };
  using Values = std::initializer_list<std::variant<uint64_t, std::string_view>>;

  // Until WriteAhead, closing leaves the files as they were.
  static absl::StatusOr<std::unique_ptr<Database>> Open(const std::string& path, Access access);
  ~Database();

  // `sql` is one statement, and a literal: it is compiled once and then found by its address.
  absl::Status Run(const char* sql, Values values = {});
  // Passes rows to `use` while it returns true.
  absl::Status Query(const char* sql, Values values, absl::FunctionRef<bool(const Row&)> use);
  // The first row, or nothing if there is none.
  absl::StatusOr<std::vector<uint64_t>> Numbers(const char* sql, Values values = {});
  // Any number of statements.
  absl::Status RunScript(const std::string& sql);

  // Commits unless `body` or any statement in it fails.
  absl::Status Transact(absl::FunctionRef<absl::Status()> body);
  // The first statement to fail in this transaction.
  const absl::Status& failure() const { return failure_; }

  // From now on a commit is synced to a write-ahead log of bounded size before it returns.
  absl::Status WriteAhead();
  // Copies the log into the main file, as far as readers allow.
  absl::Status Checkpoint();
  // Copies all of the log and empties it, after which no file has any byte of a deleted row. False
  // if a reader is in the way.
  absl::StatusOr<bool> EmptyLog();
  // Writes all rows afresh and drops the rest of the file, unless its structure is damaged.
  absl::Status Rebuild();

 private:
  Database(sqlite3* handle, std::string path);

  absl::Status Check(int code);
  void BoundLog(int pages);

  sqlite3* handle_;
  std::string path_;
  HashMap<const void*, sqlite3_stmt*> statements_;
  std::unique_ptr<PageScrubber> scrubber_;
  std::unique_ptr<LogBuffer> log_buffer_;
  absl::Status failure_;
  // The log's size in pages at the last checkpoint attempt; 0 once the log has been emptied.
  int checkpoint_tried_at_ = 0;
};

}  // namespace matcher::sqlite
