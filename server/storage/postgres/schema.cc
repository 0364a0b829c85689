#include "server/storage/postgres/schema.h"

#include <thread>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/storage/postgres/tables.h"

namespace matcher::postgres {
namespace {

constexpr uint64_t kFormat = 3;
constexpr std::chrono::seconds kSchemaPatience(20);

// The lock keeps servers that start together from each changing the tables.
constexpr char kBeginChange[] = R"(
    BEGIN;
    SET LOCAL lock_timeout = '10s';
    SELECT pg_advisory_xact_lock(hashtext('matcher_clusters')))";

constexpr char kCreateFormat2[] = R"(
    CREATE TABLE matcher_clusters (
      name text PRIMARY KEY,
      format bigint NOT NULL,
      revision bigint NOT NULL DEFAULT 0,
      leases bytea NOT NULL DEFAULT '');
    CREATE TABLE matcher_markets (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      cluster text NOT NULL,
      name bytea NOT NULL,
      epoch bigint NOT NULL,
      changed timestamptz NOT NULL DEFAULT now(),
      first_index bigint NOT NULL DEFAULT 0,
      snapshot_index bigint NOT NULL DEFAULT 0,
      next_index bigint NOT NULL DEFAULT 0,
      snapshot_parts bigint NOT NULL DEFAULT 0,
      record_series bigint NOT NULL DEFAULT 0,
      snapshot_series bigint NOT NULL DEFAULT 0,
      draft_series bigint NOT NULL DEFAULT 0,
      draft_index bigint NOT NULL DEFAULT 0,
      draft_parts bigint NOT NULL DEFAULT 0,
      origin bigint NOT NULL DEFAULT 0,
      UNIQUE (cluster, name)) WITH (fillfactor = 25);
    CREATE TABLE matcher_pieces (
      market bigint,
      series bigint,
      position bigint,
      checksum bigint NOT NULL,
      bytes bytea NOT NULL,
      PRIMARY KEY (market, series, position))
      WITH (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05,
            toast.autovacuum_vacuum_scale_factor = 0.05,
            vacuum_truncate = false, toast.vacuum_truncate = false))";

// While any snapshot is held, as by pg_dump, each update of a row makes it slower to find. So what
// changes often leaves the rows that every commit looks up. Without those columns, no statement of
// a format 2 server runs, even if it has been frozen since before the upgrade.
//
// ANALYZE would keep samples of the pieces, and so agents' data. Setting their type deletes those.
constexpr char kUpgradeToFormat3[] = R"(
    LOCK matcher_clusters, matcher_markets, matcher_pieces;
    CREATE TABLE matcher_extents (
      market bigint PRIMARY KEY,
      version bigint NOT NULL DEFAULT 0,
      forgotten bigint NOT NULL DEFAULT 0,
      first_index bigint NOT NULL DEFAULT 0,
      snapshot_index bigint NOT NULL DEFAULT 0,
      next_index bigint NOT NULL DEFAULT 0,
      snapshot_parts bigint NOT NULL DEFAULT 0,
      record_series bigint NOT NULL DEFAULT 0,
      snapshot_series bigint NOT NULL DEFAULT 0,
      draft_series bigint NOT NULL DEFAULT 0,
      draft_index bigint NOT NULL DEFAULT 0,
      draft_parts bigint NOT NULL DEFAULT 0,
      origin bigint NOT NULL DEFAULT 0) WITH (fillfactor = 25);
    INSERT INTO matcher_extents
      SELECT id, 0, 0, first_index, snapshot_index, next_index, snapshot_parts, record_series,
        snapshot_series, draft_series, draft_index, draft_parts, origin FROM matcher_markets;
    CREATE TABLE matcher_claims (
      market bigint,
      number bigint,
      epoch bigint NOT NULL,
      start bigint NOT NULL,
      PRIMARY KEY (market, number));
    INSERT INTO matcher_claims SELECT id, 1, epoch, 0 FROM matcher_markets;
    ALTER TABLE matcher_markets DROP first_index, DROP snapshot_index, DROP next_index,
      DROP snapshot_parts, DROP record_series, DROP snapshot_series, DROP draft_series,
      DROP draft_index, DROP draft_parts, DROP origin, ADD loss text;
    CREATE TABLE matcher_leases (
      cluster text,
      revision bigint,
      leases bytea NOT NULL,
      PRIMARY KEY (cluster, revision));
    INSERT INTO matcher_leases SELECT name, revision, leases FROM matcher_clusters;
    ALTER TABLE matcher_clusters DROP revision, DROP leases;
    UPDATE matcher_clusters SET format = 3 WHERE format = 2;
    ALTER TABLE matcher_pieces ALTER bytes TYPE bytea;
    ALTER TABLE matcher_pieces ALTER bytes SET STORAGE EXTERNAL, ALTER bytes SET STATISTICS 0;
    CREATE VIEW matcher_tails AS
      SELECT market, forgotten, greatest(next_index, (
        SELECT position + 1 FROM matcher_pieces p
        WHERE p.market = e.market AND series = record_series ORDER BY position DESC LIMIT 1))
        AS next_index
      FROM matcher_extents e)";

// 0 if there are no tables. Unlike to_regclass, this sees what was created during the transaction.
absl::StatusOr<uint64_t> FormatOfTables(Connection& connection) {
  ASSIGN_OR_RETURN(const Rows found, connection.Run(R"(
      SELECT max(CASE relname WHEN 'matcher_pieces' THEN 2 ELSE 3 END)::bigint
      FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relname IN ('matcher_pieces', 'matcher_extents')
        AND nspname = ANY (current_schemas(false)))",
                                                    {}, kPatience));
  return found.Number(0, 0);
}

absl::Status CheckFormat2IsIdle(Connection& connection) {
  static constexpr char kRenewals[] = "SELECT sum(revision)::bigint FROM matcher_clusters";
  ASSIGN_OR_RETURN(const Rows before, connection.Run(kRenewals, {}, kPatience));
  std::this_thread::sleep_for(std::chrono::seconds(1));
  ASSIGN_OR_RETURN(const Rows after, connection.Run(kRenewals, {}, kPatience));
  if (after.Number(0, 0) == before.Number(0, 0)) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "servers of release 0.2.0 are using them; stop all of those first, in every cluster of this "
      "database");
}

absl::Status BringUpToDate(Connection& connection) {
  RETURN_IF_ERROR(connection.RunScript(kBeginChange, kSchemaPatience));
  ASSIGN_OR_RETURN(const uint64_t format, FormatOfTables(connection));
  if (format == 0) RETURN_IF_ERROR(connection.RunScript(kCreateFormat2, kSchemaPatience));
  if (format == 2) RETURN_IF_ERROR(CheckFormat2IsIdle(connection));
  if (format < 3) RETURN_IF_ERROR(connection.RunScript(kUpgradeToFormat3, kSchemaPatience));
  return connection.RunScript("COMMIT", kPatience);
}

}  // namespace

absl::Status PrepareTables(Connection& connection, const std::string& cluster) {
  // Looking first lets a role that may not create tables use those that another has made.
  ASSIGN_OR_RETURN(const uint64_t found, FormatOfTables(connection));
  if (found != kFormat) RETURN_IF_ERROR(BringUpToDate(connection));
  ASSIGN_OR_RETURN(const Rows format, connection.Run(R"(
      WITH first_leases AS (
        INSERT INTO matcher_leases SELECT $1::text, 0, ''
        WHERE NOT EXISTS (SELECT FROM matcher_leases WHERE cluster = $1) ON CONFLICT DO NOTHING)
      INSERT INTO matcher_clusters (name, format) VALUES ($1, $2)
      ON CONFLICT (name) DO UPDATE SET name = $1 RETURNING format)",
                                                     {cluster, kFormat}, kPatience));
  if (format.Number(0, 0) == kFormat) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat("the cluster's journal has format ",
                                                    format.Number(0, 0),
                                                    ", and this program reads format ", kFormat));
}

}  // namespace matcher::postgres
