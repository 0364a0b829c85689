#include "server/storage/postgres/connection.h"

#include <libpq-fe.h>
#include <poll.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"

namespace matcher::postgres {
namespace {

constexpr uint32_t kByteaType = 17;
constexpr uint32_t kBigintType = 20;
constexpr int kBinary = 1;
constexpr std::chrono::seconds kSessionPatience(2);

// The tables start empty and the plans last, so the planner must not trust its statistics. A lock
// that is not free soon belongs to a commit that waits for a standby. What a session sets, a
// reload of the database's settings cannot take away.
constexpr char kSessionSettings[] = R"(
    SET client_min_messages = warning; SET lock_timeout = '1s';
    SET idle_in_transaction_session_timeout = '60s';
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan; SET jit = off; SET enable_seqscan = off;
    SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') IN ('off', 'on'))";

// A backend that waits for a standby never notices that its client has left. Ending it keeps
// retries from using up the database's connections.
constexpr char kReplaceSession[] = R"(
    WITH sessions AS (
      SELECT pid, (extract(epoch FROM backend_start) * 1e6)::bigint AS start
      FROM pg_stat_activity WHERE usename = session_user)
    SELECT pid::bigint, start,
      (SELECT pg_terminate_backend(pid) FROM sessions WHERE pid = $1::bigint AND start = $2::bigint)
    FROM sessions WHERE pid = pg_backend_pid())";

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
  if (state == "42501" || state == "3F000") return absl::PermissionDeniedError(text);
  return absl::UnavailableError(text);
}

// Its text depends on the database's language, but not the file that it comes from.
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
  // A password with a bare @ or / spills into these, which libpq's messages do show.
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

absl::StatusOr<Rows> Connection::Run(const char* sql, std::initializer_list<Value> values,
                                     Clock::duration patience) {
  RETURN_IF_ERROR(Connect());
  return Send(sql, values, Clock::now() + patience);
}

absl::Status Connection::RunScript(const char* sql, Clock::duration patience) {
  RETURN_IF_ERROR(Connect());
  return Finish(PQsendQuery(connection_, sql) != 0, Clock::now() + patience).status();
}

void Connection::Close() {
  PQfinish(std::exchange(connection_, nullptr));
  prepared_.clear();
  in_transaction_ = false;
}

absl::Status Connection::Connect() {
  if (connection_ != nullptr) {
    // A database that has stopped since left its last words, and then the end of the stream.
    pollfd socket{PQsocket(connection_), POLLIN, 0};
    if (poll(&socket, 1, 0) <= 0 ||
        (PQconsumeInput(connection_) != 0 && PQconsumeInput(connection_) != 0))
      return absl::OkStatus();
    // On a new session, the rest of a transaction would commit by itself.
    const bool in_transaction = in_transaction_;
    if (absl::Status lost = Lost(); in_transaction) return lost;
  }
  // Defaults, which the URL overrides. Only the blocking call gives each host its own time.
  const char* const keys[] = {"connect_timeout",  "target_session_attrs",
                              "tcp_user_timeout", "fallback_application_name",
                              "dbname",           nullptr};
  const char* const values[] = {"2", "read-write", "10000", "matcher", url_.c_str(), nullptr};
  connection_ = PQconnectdbParams(keys, values, /*expand_dbname=*/1);
  if (PQstatus(connection_) != CONNECTION_OK || PQsetnonblocking(connection_, 1) != 0)
    return Lost();
  PQsetNoticeReceiver(connection_, NoticeStandbyWarning, &gave_up_on_standby_);
  absl::Status status = StartSession();
  if (!status.ok()) Close();
  return status;
}

absl::Status Connection::StartSession() {
  const Clock::time_point deadline = Clock::now() + kSessionPatience;
  RETURN_IF_ERROR(Finish(PQsendQuery(connection_, kSessionSettings) != 0, deadline).status());
  ASSIGN_OR_RETURN(const Rows session, Send(kReplaceSession, {backend_, backend_start_}, deadline));
  backend_ = session.empty() ? 0 : session.Number(0, 0);
  backend_start_ = session.empty() ? 0 : session.Number(0, 1);
  return absl::OkStatus();
}

absl::StatusOr<Rows> Connection::Send(const char* sql, std::initializer_list<Value> values,
                                      Clock::time_point deadline) {
  const auto found = std::ranges::find(prepared_, sql);
  const std::string name = absl::StrCat("s", found - prepared_.begin());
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
