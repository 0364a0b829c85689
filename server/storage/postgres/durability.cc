#include "server/storage/postgres/durability.h"

#include "absl/strings/str_cat.h"
#include "server/storage/postgres/connection.h"

namespace matcher::postgres {

// An ordinary role sees little more of a WAL sender than its name and its database. One that has a
// database is a logical consumer. Neither those nor backups and archivers can be promoted.
const char Durability::kQuery[] = R"(
    SELECT pg_backend_pid()::bigint, current_setting('fsync'),
      current_setting('synchronous_commit'), current_setting('synchronous_standby_names'),
      count(*), count(*) FILTER (WHERE r.state = 'streaming' AND r.sync_state = 'async')
    FROM pg_stat_replication r
    WHERE (SELECT datid IS NULL FROM pg_stat_get_activity(r.pid))
      AND r.application_name !~ '^(pg_basebackup|pg_receivewal|barman_)'
      AND r.pid NOT IN (SELECT pid FROM pg_stat_progress_basebackup)
      AND NOT EXISTS (SELECT FROM pg_replication_slots
                      WHERE active_pid = r.pid AND slot_name ~ '^pg_basebackup_'))";

Durability::Durability(const Rows& answer)
    : backend(answer.Number(0, 0)),
      fsync(answer.Bytes(0, 1) == "on"),
      synchronous_commit(answer.Bytes(0, 2)),
      waits_for_standby(!answer.Bytes(0, 3).empty() && synchronous_commit != "local"),
      standbys(answer.Number(0, 4)),
      asynchronous_standbys(answer.Number(0, 5)) {}

absl::Status Durability::Check() const {
  if (fsync && (standbys == 0 || (waits_for_standby && asynchronous_standbys < standbys)))
    return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat(Promise(), fsync ? "; name one in synchronous_standby_names" : "; turn fsync on",
                   ", or else give --accept-data-loss"));
}

std::string Durability::Promise() const {
  if (!fsync) return "PostgreSQL has fsync off, so a power cut can lose what was acknowledged";
  if (standbys != 0 && (!waits_for_standby || asynchronous_standbys == standbys)) {
    return "no standby of PostgreSQL is synchronous, so promoting one can lose what was "
           "acknowledged";
  }
  return absl::StrCat("an acknowledged call is on the disk of PostgreSQL's primary, ",
                      !waits_for_standby ? "which has no standby"
                      : synchronous_commit == "remote_write"
                          ? "and in the memory of its synchronous standby"
                          : "and on that of its synchronous standby");
}

}  // namespace matcher::postgres
