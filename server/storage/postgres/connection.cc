#include "server/storage/postgres/connection.h"

#include <libpq-fe.h>
#include <poll.h>

#include <algorithm>
#include <cerrno>
#include <random>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/postgres/durability.h"
#include "server/storage/postgres/encryption.h"

namespace matcher::postgres {
namespace {

constexpr uint32_t kByteaType = 17;
constexpr uint32_t kBigintType = 20;
constexpr int kBinary = 1;
constexpr std::chrono::seconds kSessionPatience(2);
constexpr std::chrono::seconds kCheckInterval(1);

// The planner settings fix the plans, because the tables start empty and plans are cached, so
// statistics would mislead. The lock timeout is short, because a lock that is held for long belongs
// to a commit that waits for a standby. Session settings also survive a reload of the database's
// configuration. Parameters are kept out of logged errors, because they hold agents' data. Advisory
// locks are released, because a pooler may have left an earlier client's in place.
constexpr char kSessionSettings[] = R"(
    SET client_min_messages = warning; SET lock_timeout = '1s';
    SET idle_in_transaction_session_timeout = '60s';
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan; SET jit = off; SET enable_seqscan = off;
    SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET log_parameter_max_length_on_error = 0;
    SELECT pg_advisory_unlock_all())";

// $1 is 1 if the weaker levels that still flush the primary's log are allowed.
constexpr char kSetCommitLevel[] = R"(
    SELECT set_config('synchronous_commit', CASE
      WHEN level = 'remote_apply' OR (level <> 'off' AND $1::bigint = 1) THEN level
      ELSE 'on' END, false)
    FROM current_setting('synchronous_commit') level)";

// A backend that waits for a standby never notices that its client has left, so this terminates the
// previous session's backend, to keep retries from using up connections. It finds that backend by
// its advisory lock, $1, since a pooler passes backends on to other clients. Behind a pooler, which
// $3 reveals, the backend is terminated only if it is stuck.
constexpr char kReplaceSession[] = R"(
    SELECT pg_backend_pid()::bigint, pg_advisory_lock($2::bigint), (
      SELECT count(pg_terminate_backend(l.pid)) FROM pg_locks l, pg_stat_get_activity(l.pid) a
      WHERE locktype = 'advisory' AND objsubid = 1 AND $1::bigint <> 0
        AND (classid::bigint << 32 | objid::bigint) = $1
        AND (pg_backend_pid() = $3::bigint OR a.wait_event = 'SyncRep')))";

absl::Status SharedSession() {
  return absl::FailedPreconditionError(
      "PostgreSQL is behind a pooler that shares sessions, as in transaction mode; connect "
      "directly, or set pool_mode = session");
}

void PutBigEndian(uint64_t number, int size, std::string& bytes) {
  for (int shift = 8 * (size - 1); shift >= 0; shift -= 8)
    bytes.push_back(static_cast<char>(number >> shift));
}

// One dimension, no nulls, the type, the length, and the first subscript.
void PutArrayHeader(uint32_t type, size_t size, std::string& bytes) {
  for (const uint64_t word :
       {uint64_t{1}, uint64_t{0}, uint64_t{type}, uint64_t{size}, uint64_t{1}})
    PutBigEndian(word, 4, bytes);
}

std::string OneLine(std::string text) {
  absl::RemoveExtraAsciiWhitespace(&text);
  std::ranges::replace_if(text, absl::ascii_iscntrl, ' ');
  return "PostgreSQL: " + text;
}

std::string_view Field(const PGresult* result, int field) {
  const char* text = PQresultErrorField(result, field);
  return text != nullptr ? text : "";
}

absl::Status StatusOf(const PGresult* result) {
  if (const ExecStatusType type = PQresultStatus(result);
      type == PGRES_COMMAND_OK || type == PGRES_TUPLES_OK)
    return absl::OkStatus();
  const std::string_view state = Field(result, PG_DIAG_SQLSTATE);
  const std::string text = OneLine(std::string(
      state.empty() ? PQresultErrorMessage(result) : Field(result, PG_DIAG_MESSAGE_PRIMARY)));
  if (state == "XX001" || state == "XX002") return absl::DataLossError(text);
  if (state == "26000") return SharedSession();  // It lacks a statement that was prepared.
  if (state == "42501" || state == "3F000") return absl::PermissionDeniedError(text);
  return absl::UnavailableError(text);
}

// Recognises the warning by its source file, since its text depends on the database's language.
void NoticeStandbyWarning(void* gave_up, const PGresult* notice) {
  if (Field(notice, PG_DIAG_SOURCE_FILE).ends_with("syncrep.c"))
    *static_cast<bool*>(gave_up) = true;
}

}  // namespace

Value::Value(uint64_t number) { PutBigEndian(number, 8, bytes_); }

Value::Value(const std::string& bytes) : bytes_(bytes) {}

Value::Value(const std::vector<uint64_t>& numbers) {
  PutArrayHeader(kBigintType, numbers.size(), bytes_);
  for (const uint64_t number : numbers) {
    PutBigEndian(8, 4, bytes_);
    PutBigEndian(number, 8, bytes_);
  }
}

Value::Value(const std::vector<std::string_view>& list) {
  PutArrayHeader(kByteaType, list.size(), bytes_);
  for (const std::string_view bytes : list) {
    PutBigEndian(bytes.size(), 4, bytes_);
    bytes_.append(bytes);
  }
}

Rows::Rows(pg_result* result) : result_(result, PQclear) {}

int Rows::size() const { return PQntuples(result_.get()); }

uint64_t Rows::Number(int row, int column) const {
  uint64_t number = 0;
  for (const unsigned char byte : Bytes(row, column)) number = number << 8 | byte;
  return number;
}

std::string_view Rows::Bytes(int row, int column) const {
  return {PQgetvalue(result_.get(), row, column),
          static_cast<size_t>(PQgetlength(result_.get(), row, column))};
}

absl::Status CheckUrl(const std::string& url) {
  const std::unique_ptr<PQconninfoOption, void (*)(PQconninfoOption*)> options(
      PQconninfoParse(url.c_str(), nullptr), PQconninfoFree);
  bool sound = options != nullptr;
  // A password with an unescaped @ or / spills into other options, which libpq's errors do show.
  for (const PQconninfoOption* option = options.get(); sound && option->keyword != nullptr;
       ++option) {
    const std::string_view key = option->keyword;
    const std::string_view value = option->val != nullptr ? option->val : "";
    if (key == "host" || key == "dbname") sound = value.find('@') == std::string_view::npos;
    if (key == "port") sound = value.find_first_not_of("0123456789,") == std::string_view::npos;
  }
  if (sound) return absl::OkStatus();
  return Invalid(
      "the URL is not postgresql://USER:PASSWORD@HOST:PORT,.../DATABASE?OPTION=VALUE with options "
      "that libpq knows; in a password, write @ as %40, / as %2F and % as %25");
}

uint64_t RandomId() {
  std::random_device entropy;
  return uint64_t{entropy()} << 32 | entropy();
}

// A pooler that shares sessions lends the first client's idle backend to the second, or else takes
// turns among its backends.
absl::Status Connection::CheckPooler(const Database& database) {
  constexpr int kRounds = 8;
  Connection first(database);
  RETURN_IF_ERROR(first.Dial());
  ASSIGN_OR_RETURN(const uint64_t own, first.AskBackend());
  if (own == static_cast<uint64_t>(PQbackendPID(first.connection_))) return absl::OkStatus();
  Connection second(database);
  RETURN_IF_ERROR(second.Dial());
  for (int round = 0; round < kRounds; ++round) {
    ASSIGN_OR_RETURN(const uint64_t others, second.AskBackend());
    ASSIGN_OR_RETURN(const uint64_t again, first.AskBackend());
    if (others == own || again != own) return SharedSession();
  }
  return absl::OkStatus();
}

absl::StatusOr<uint64_t> Connection::AskBackend() {
  ASSIGN_OR_RETURN(const Rows rows, SendScript("SELECT pg_backend_pid()", kSessionPatience));
  uint64_t backend = 0;
  if (absl::SimpleAtoi(std::string(rows.Bytes(0, 0)), &backend)) return backend;
  return absl::UnavailableError("PostgreSQL: the session has no process id");
}

// An exception can leave a session half set up, or with an answer unread.
absl::StatusOr<Rows> Connection::Run(const char* sql, std::initializer_list<Value> values,
                                     Clock::duration patience) try {
  RETURN_IF_ERROR(Connect());
  RETURN_IF_ERROR(CheckSettings());
  return Send(sql, values, Clock::now() + patience);
} catch (...) {
  Close();
  throw;
}

absl::Status Connection::RunScript(const char* sql, Clock::duration patience) try {
  RETURN_IF_ERROR(Connect());
  RETURN_IF_ERROR(CheckSettings());
  return SendScript(sql, patience).status();
} catch (...) {
  Close();
  throw;
}

absl::StatusOr<Rows> Connection::SendScript(const char* sql, Clock::duration patience) {
  return Finish(PQsendQuery(connection_, sql) != 0, Clock::now() + patience);
}

void Connection::Close() {
  PQfinish(std::exchange(connection_, nullptr));
  prepared_.clear();
  in_transaction_ = false;
  next_check_ = {};
}

absl::Status Connection::Connect() {
  if (connection_ != nullptr) {
    // If the database has stopped since the last use, the socket holds its final message and then
    // the end of the stream, so read twice.
    pollfd socket{PQsocket(connection_), POLLIN, 0};
    if (poll(&socket, 1, 0) <= 0 ||
        (PQconsumeInput(connection_) != 0 && PQconsumeInput(connection_) != 0))
      return absl::OkStatus();
    // On a new session, the rest of a transaction would commit by itself.
    const bool in_transaction = in_transaction_;
    if (absl::Status lost = Lost(); in_transaction) return lost;
  }
  if (was_shared_) RETURN_IF_ERROR(CheckPooler(database_));
  was_shared_ = false;
  RETURN_IF_ERROR(Dial());
  return StartSession();
}

absl::Status Connection::Dial() {
  bool require_tls = false;
  if (!database_.insecure) {
    ASSIGN_OR_RETURN(require_tls, MustRequireTls(database_.url));
  }
  // The URL overrides what comes before it. Only the blocking call gives each host its own time.
  const char* const keys[] = {"connect_timeout",
                              "target_session_attrs",
                              "tcp_user_timeout",
                              "fallback_application_name",
                              "dbname",
                              "sslmode",
                              nullptr};
  const char* const values[] = {"2",       "read-write",          "10000",
                                "matcher", database_.url.c_str(), require_tls ? "require" : nullptr,
                                nullptr};
  connection_ = PQconnectdbParams(keys, values, /*expand_dbname=*/1);
  if (PQstatus(connection_) != CONNECTION_OK || PQsetnonblocking(connection_, 1) != 0) {
    return absl::UnavailableError(
        absl::StrCat(Lost().message(),
                     require_tls ? " (beyond loopback it needs TLS, or else --insecure)" : ""));
  }
  PQsetNoticeReceiver(connection_, NoticeStandbyWarning, &gave_up_on_standby_);
  return absl::OkStatus();
}

absl::Status Connection::StartSession() {
  const Clock::time_point deadline = Clock::now() + kSessionPatience;
  const uint64_t told_backend = PQbackendPID(connection_);
  name_prefix_ = absl::StrCat("s", absl::Hex(RandomId()), "_");
  RETURN_IF_ERROR(SendScript(kSessionSettings, kSessionPatience).status());
  RETURN_IF_ERROR(Send(kSetCommitLevel, {uint64_t{database_.accept_data_loss}}, deadline).status());
  const uint64_t session = RandomId();
  ASSIGN_OR_RETURN(const Rows started,
                   Send(kReplaceSession, {session_, session, told_backend}, deadline));
  session_ = session;
  backend_ = started.Number(0, 0);
  return absl::OkStatus();
}

// Settings can be reloaded and standbys attached at any time, and a pooler can change its mode.
absl::Status Connection::CheckSettings() {
  const Clock::time_point now = Clock::now();
  if (in_transaction_ || now < next_check_) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Rows answer, Send(Durability::kQuery, {}, now + kSessionPatience));
  const Durability durability(answer);
  if (durability.backend != backend_) {
    was_shared_ = true;
    Close();
    return SharedSession();
  }
  if (!database_.accept_data_loss) RETURN_IF_ERROR(durability.Check());
  next_check_ = now + kCheckInterval;
  return absl::OkStatus();
}

absl::StatusOr<Rows> Connection::Send(const char* sql, std::initializer_list<Value> values,
                                      Clock::time_point deadline) {
  const auto found = std::ranges::find(prepared_, sql);
  const std::string name = absl::StrCat(name_prefix_, found - prepared_.begin());
  if (found == prepared_.end()) {
    RETURN_IF_ERROR(
        Finish(PQsendPrepare(connection_, name.c_str(), sql, 0, nullptr) != 0, deadline).status());
    prepared_.push_back(sql);
  }
  std::vector<const char*> starts;
  std::vector<int> sizes;
  for (const Value& value : values) {
    starts.push_back(value.bytes().data());
    sizes.push_back(static_cast<int>(value.bytes().size()));
  }
  const std::vector<int> formats(values.size(), kBinary);
  return Finish(PQsendQueryPrepared(connection_, name.c_str(), static_cast<int>(values.size()),
                                    starts.data(), sizes.data(), formats.data(), kBinary) != 0,
                deadline);
}

// The commit comes after the rows, so only the end of all results says that it happened.
absl::StatusOr<Rows> Connection::Finish(bool sent, Clock::time_point deadline) {
  if (!sent) return Lost();
  gave_up_on_standby_ = false;
  for (int unsent = 0; (unsent = PQflush(connection_)) != 0;)
    RETURN_IF_ERROR(unsent < 0 ? Lost() : Await(POLLIN | POLLOUT, deadline));
  Rows rows(nullptr);
  absl::Status status;
  while (true) {
    while (PQisBusy(connection_) != 0) {
      if (const absl::Status arrived = Await(POLLIN, deadline); !arrived.ok())
        return status.ok() ? arrived : status;
    }
    PGresult* result = PQgetResult(connection_);
    if (result == nullptr) break;
    rows = Rows(result);
    status.Update(StatusOf(result));
  }
  if (gave_up_on_standby_)
    status.Update(absl::UnavailableError("PostgreSQL: no standby has confirmed the commit"));
  // The next session finds the primary, if another host has become that.
  if (!status.ok()) {
    was_shared_ = status == SharedSession();
    Close();
    return status;
  }
  in_transaction_ = PQtransactionStatus(connection_) != PQTRANS_IDLE;
  return rows;
}

absl::Status Connection::Await(short events, Clock::time_point deadline) {
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
  pollfd socket{PQsocket(connection_), events, 0};
  const int ready = poll(&socket, 1, static_cast<int>(std::max<int64_t>(left.count(), 0)));
  if (ready == 0 || (ready < 0 && errno != EINTR)) {
    Close();
    return absl::UnavailableError("PostgreSQL: no answer in time");
  }
  return PQconsumeInput(connection_) != 0 ? absl::OkStatus() : Lost();
}

absl::Status Connection::Lost() {
  absl::Status status = absl::UnavailableError(OneLine(PQerrorMessage(connection_)));
  Close();
  return status;
}

}  // namespace matcher::postgres
