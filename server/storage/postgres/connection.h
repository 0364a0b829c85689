// libpq, with a deadline on every statement.
#pragma once

#include <chrono>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"

struct pg_conn;
struct pg_result;

namespace matcher::postgres {

using Clock = std::chrono::steady_clock;

// A statement's parameter, in PostgreSQL's binary form: bigint, bytea or text, or an array of the
// first two.
class Value {
 public:
  Value(uint64_t number);                            // NOLINT(google-explicit-constructor)
  Value(const std::string& bytes);                   // NOLINT(google-explicit-constructor)
  Value(const std::vector<uint64_t>& numbers);       // NOLINT(google-explicit-constructor)
  Value(const std::vector<std::string_view>& list);  // NOLINT(google-explicit-constructor)

  const std::string& bytes() const { return bytes_; }

 private:
  std::string bytes_;
};

class Rows {
 public:
  explicit Rows(pg_result* result);

  int size() const;
  bool empty() const { return size() == 0; }
  // Of a bigint column. 0 for NULL.
  uint64_t Number(int row, int column) const;
  std::string_view Bytes(int row, int column) const;

 private:
  std::shared_ptr<pg_result> result_;
};

// Where PostgreSQL is, and which checks of it are waived.
struct Database {
  std::string url;
  bool accept_data_loss = false;
  bool insecure = false;
};

// The error never shows any of the URL, which may hold a password.
absl::Status CheckUrl(const std::string& url);

uint64_t RandomId();

// One session, for one thread at a time. It connects on first use, and reconnects after any loss.
// It checks the database's settings once a second, and runs nothing while they could lose a commit.
class Connection {
 public:
  explicit Connection(Database database) : database_(std::move(database)) {}
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() { Close(); }

  // FAILED_PRECONDITION behind a pooler that shares a session between clients. It changes no
  // session's settings.
  static absl::Status CheckPooler(const Database& database);

  // Runs one statement, which must be a constant: it is prepared once, under its address. Outside
  // a transaction, OK means that it is committed as durably as the database is set up to. After
  // UNAVAILABLE it may or may not have been. `patience` does not count the time to connect.
  absl::StatusOr<Rows> Run(const char* sql, std::initializer_list<Value> values,
                           Clock::duration patience);
  // Several statements without parameters, as one transaction unless they say otherwise.
  absl::Status RunScript(const char* sql, Clock::duration patience);
  // Rolls back any open transaction.
  void Close();

 private:
  absl::Status Connect();
  absl::Status Dial();
  absl::Status StartSession();
  absl::Status CheckSettings();
  absl::StatusOr<uint64_t> AskBackend();
  absl::StatusOr<Rows> SendScript(const char* sql, Clock::duration patience);
  absl::StatusOr<Rows> Send(const char* sql, std::initializer_list<Value> values,
                            Clock::time_point deadline);
  absl::StatusOr<Rows> Finish(bool sent, Clock::time_point deadline);
  absl::Status Await(short events, Clock::time_point deadline);
  absl::Status Lost();

  const Database database_;
  pg_conn* connection_ = nullptr;
  std::vector<const char*> prepared_;
  // Prefixes the names of prepared statements, so that they differ from any other session's.
  std::string name_prefix_;
  bool gave_up_on_standby_ = false;
  bool in_transaction_ = false;
  bool was_shared_ = false;  // A pooler gave the latest session to others too.
  uint64_t backend_ = 0;     // The session's process id.
  // A random id of the latest session, which holds an advisory lock with that number.
  uint64_t session_ = 0;
  Clock::time_point next_check_;
};

}  // namespace matcher::postgres
