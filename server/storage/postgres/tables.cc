#include "server/storage/postgres/tables.h"

#include <algorithm>
#include <random>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/storage/crc32.h"

namespace matcher::postgres {
namespace {

constexpr uint64_t kFormat = 2;
constexpr size_t kMaxReadBytes = size_t{64} << 20;

// The lock keeps servers that start together from each creating the tables.
constexpr char kCreateTables[] = R"(
    SET LOCAL lock_timeout = '10s';
    SELECT pg_advisory_xact_lock(hashtext('matcher_clusters'));
    CREATE TABLE IF NOT EXISTS matcher_clusters (
      name text PRIMARY KEY,
      format bigint NOT NULL,
      revision bigint NOT NULL DEFAULT 0,
      leases bytea NOT NULL DEFAULT '');
    CREATE TABLE IF NOT EXISTS matcher_markets (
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
    CREATE TABLE IF NOT EXISTS matcher_pieces (
      market bigint,
      series bigint,
      position bigint,
      checksum bigint NOT NULL,
      bytes bytea NOT NULL,
      PRIMARY KEY (market, series, position))
      WITH (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05,
            toast.autovacuum_vacuum_scale_factor = 0.05,
            vacuum_truncate = false, toast.vacuum_truncate = false);
    ALTER TABLE matcher_pieces ALTER bytes SET STORAGE EXTERNAL)";

constexpr char kClaimRow[] = R"(
    INSERT INTO matcher_markets (cluster, name, epoch) VALUES ($1, $2, $3)
    ON CONFLICT (cluster, name) DO UPDATE SET epoch = $3, changed = now()
    RETURNING first_index, snapshot_index, next_index, snapshot_parts, record_series,
      snapshot_series, draft_series, draft_index, draft_parts, origin, id)";

// A change is one statement, so a server that freezes never holds a lock.
constexpr char kChangeRow[] = R"(
    WITH owned AS (
      UPDATE matcher_markets SET changed = now(), first_index = $4, snapshot_index = $5,
        next_index = $6, snapshot_parts = $7, record_series = $8, snapshot_series = $9,
        draft_series = $10, draft_index = $11, draft_parts = $12, origin = $13
      WHERE id = $1 AND epoch = $2 AND next_index = $3 RETURNING id),
    added AS (
      INSERT INTO matcher_pieces
      SELECT id, $14::bigint, $15::bigint + place - 1, checksum, bytes
      FROM owned, unnest($16::bigint[], $17::bytea[]) WITH ORDINALITY p(checksum, bytes, place))
    SELECT id FROM owned)";

// It writes the row even to add nothing: a primary that has lost its standby still serves reads.
constexpr char kAddRecords[] = R"(
    WITH owned AS (
      UPDATE matcher_markets m SET next_index = m.next_index + a.count
      FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[], $5::bigint[])
        a(id, epoch, position, count, before)
      WHERE m.id = a.id AND m.epoch = a.epoch AND (a.count = 0 OR m.next_index = a.position)
      RETURNING m.id, m.epoch, m.record_series, a.position, a.count, a.before),
    added AS (
      INSERT INTO matcher_pieces
      SELECT id, record_series, position + place - 1, checksum, bytes
      FROM owned, unnest(($6::bigint[])[before + 1 : before + count],
                         ($7::bytea[])[before + 1 : before + count])
        WITH ORDINALITY p(checksum, bytes, place))
    SELECT epoch FROM owned)";

// The same for one market, which costs the database much less to start.
constexpr char kAddOneRecord[] = R"(
    WITH owned AS (
      UPDATE matcher_markets SET next_index = next_index + 1
      WHERE id = $1 AND epoch = $2 AND next_index = $3 RETURNING record_series)
    INSERT INTO matcher_pieces SELECT $1, record_series, $3, $4::bigint, $5::bytea FROM owned
    RETURNING $2)";

// The first row is the market's, if this host has all that the reader has seen of it. The LIMIT
// keeps the planner to one look in the index for each piece.
constexpr char kReadPieces[] = R"(
    WITH RECURSIVE run AS (
      SELECT $4::bigint - 1 AS position, 0::bigint AS checksum, ''::bytea AS bytes,
        0::bigint AS total
      FROM matcher_markets WHERE id = $1 AND epoch = $2 AND next_index >= $7 AND draft_series >= $3
      UNION ALL
      SELECT p.position, p.checksum, p.bytes, total + octet_length(p.bytes)
      FROM run, LATERAL (SELECT * FROM matcher_pieces
        WHERE market = $1 AND series = $3 AND position = run.position + 1 LIMIT 1) p
      WHERE p.position < $5 AND (p.position = $4 OR total + octet_length(p.bytes) <= $6::bigint))
    SELECT checksum, bytes FROM run)";

constexpr char kSweep[] = R"(
    WITH m AS (SELECT * FROM matcher_markets WHERE id = $1),
    unneeded AS (
      (SELECT p.ctid FROM matcher_pieces p WHERE market = $1
       AND series < (SELECT record_series FROM m) LIMIT 256)
      UNION ALL
      (SELECT p.ctid FROM matcher_pieces p WHERE market = $1
       AND series = (SELECT record_series FROM m) AND position < (SELECT first_index FROM m)
       LIMIT 256)
      UNION ALL
      (SELECT p.ctid FROM matcher_pieces p WHERE market = $1
       AND series > (SELECT record_series FROM m) AND series < (SELECT draft_series FROM m)
       AND series <> (SELECT snapshot_series FROM m) LIMIT 256))
    DELETE FROM matcher_pieces WHERE ctid = ANY (ARRAY(SELECT ctid FROM unneeded))
    RETURNING position)";

constexpr char kDeleteEmptyRows[] = R"(
    WITH gone AS (
      DELETE FROM matcher_markets
      WHERE cluster = $1 AND next_index = 0 AND changed < now() - interval '1 minute' RETURNING id)
    DELETE FROM matcher_pieces WHERE market IN (SELECT id FROM gone))";

// A database has no checksums unless it was made with them. This one covers the place too.
uint64_t Checksum(uint64_t position, std::string_view bytes) {
  return ExtendCrc32(static_cast<uint32_t>(position), bytes);
}

struct PieceColumns {
  void Add(const Run& run) {
    for (uint64_t position = run.position; const std::string& piece : run.pieces) {
      checksums.push_back(Checksum(position++, piece));
      bytes.emplace_back(piece);
    }
  }

  std::vector<uint64_t> checksums;
  std::vector<std::string_view> bytes;
};

absl::StatusOr<Rows> RunAdditions(Connection& connection, std::span<const Addition> additions) {
  if (additions.size() == 1 && additions[0].records.pieces.size() == 1) {
    const auto& [id, epoch, run] = additions[0];
    return connection.Run(
        kAddOneRecord,
        {id, epoch, run.position, Checksum(run.position, run.pieces[0]), run.pieces[0]}, kPatience);
  }
  std::vector<uint64_t> ids, epochs, positions, counts, before;
  PieceColumns pieces;
  for (const auto& [id, epoch, run] : additions) {
    ids.push_back(id);
    epochs.push_back(epoch);
    positions.push_back(run.position);
    counts.push_back(run.pieces.size());
    before.push_back(pieces.bytes.size());
    pieces.Add(run);
  }
  return connection.Run(kAddRecords,
                        {ids, epochs, positions, counts, before, pieces.checksums, pieces.bytes},
                        kPatience);
}

}  // namespace

absl::Status Superseded() { return absl::AbortedError("another server has claimed the market"); }

absl::Status CreateTablesIfMissing(Connection& connection, const std::string& cluster) {
  // Looking first lets a role that may not create tables use those that another has made.
  ASSIGN_OR_RETURN(
      const Rows found,
      connection.Run("SELECT WHERE to_regclass('matcher_pieces') IS NOT NULL", {}, kPatience));
  if (found.empty()) RETURN_IF_ERROR(connection.RunScript(kCreateTables, std::chrono::seconds(20)));
  ASSIGN_OR_RETURN(const Rows format, connection.Run(R"(
      INSERT INTO matcher_clusters (name, format) VALUES ($1, $2)
      ON CONFLICT (name) DO UPDATE SET name = $1 RETURNING format)",
                                                     {cluster, kFormat}, kPatience));
  if (format.Number(0, 0) == kFormat) return absl::OkStatus();
  return absl::FailedPreconditionError(absl::StrCat("the cluster's journal has format ",
                                                    format.Number(0, 0),
                                                    ", and this program reads format ", kFormat));
}

absl::StatusOr<std::vector<std::string>> ListNames(Connection& connection,
                                                   const std::string& cluster) {
  ASSIGN_OR_RETURN(const Rows rows, connection.Run(R"(
      SELECT name FROM matcher_markets WHERE cluster = $1 AND next_index <> 0 ORDER BY name)",
                                                   {cluster}, kPatience));
  std::vector<std::string> names;
  names.reserve(rows.size());
  for (int row = 0; row < rows.size(); ++row) names.emplace_back(rows.Bytes(row, 0));
  return names;
}

absl::StatusOr<Row> ClaimRow(Connection& connection, const std::string& cluster,
                             const std::string& market) {
  std::random_device entropy;
  const uint64_t epoch = uint64_t{entropy()} << 32 | entropy();
  ASSIGN_OR_RETURN(const Rows rows, connection.Run(kClaimRow, {cluster, market, epoch}, kPatience));
  const auto at = [&](int column) { return rows.Number(0, column); };
  return Row{at(10), epoch, {at(0), at(1), at(2), at(3)}, at(4), at(5), at(6), at(7), at(8), at(9)};
}

absl::Status ChangeRow(Connection& connection, const Row& row, uint64_t next_index,
                       const Run& run) {
  PieceColumns pieces;
  pieces.Add(run);
  const Journal::Extent& extent = row.extent;
  ASSIGN_OR_RETURN(
      const Rows owned,
      connection.Run(kChangeRow,
                     {row.id, row.epoch, next_index, extent.first_index, extent.snapshot_index,
                      extent.next_index, extent.snapshot_parts, row.record_series,
                      row.snapshot_series, row.draft_series, row.draft_index, row.draft_parts,
                      row.origin, run.series, run.position, pieces.checksums, pieces.bytes},
                     kPatience));
  return owned.empty() ? Superseded() : absl::OkStatus();
}

absl::StatusOr<std::vector<uint64_t>> AddRecords(Connection& connection,
                                                 std::span<const Addition> additions) {
  ASSIGN_OR_RETURN(const Rows rows, RunAdditions(connection, additions));
  std::vector<uint64_t> epochs(rows.size());
  for (int row = 0; row < rows.size(); ++row) epochs[row] = rows.Number(row, 0);
  return epochs;
}

absl::StatusOr<std::vector<std::string>> ReadPieces(Connection& connection, const Row& row,
                                                    uint64_t series, uint64_t position,
                                                    uint64_t end, size_t max_bytes) {
  ASSIGN_OR_RETURN(const Rows rows,
                   connection.Run(kReadPieces,
                                  {row.id, row.epoch, series, position, end,
                                   std::min(max_bytes, kMaxReadBytes), row.extent.next_index},
                                  kPatience));
  if (rows.empty()) return absl::UnavailableError(Superseded().message());
  std::vector<std::string> pieces;
  for (int i = 1; i < rows.size() && rows.Number(i, 0) == Checksum(position, rows.Bytes(i, 1));
       ++i, ++position) {
    pieces.emplace_back(rows.Bytes(i, 1));
  }
  if (!pieces.empty() && static_cast<int>(pieces.size()) == rows.size() - 1) return pieces;
  return absl::DataLossError(
      absl::StrCat(series == row.record_series ? "record " : "snapshot part ", position,
                   rows.size() == 1 ? " is missing" : " is damaged"));
}

absl::Status Sweep(Connection& connection, uint64_t id) {
  while (true) {
    ASSIGN_OR_RETURN(const Rows deleted, connection.Run(kSweep, {id}, kPatience));
    if (deleted.empty()) return absl::OkStatus();
  }
}

absl::Status DeleteEmptyRows(Connection& connection, const std::string& cluster) {
  return connection.Run(kDeleteEmptyRows, {cluster}, kPatience).status();
}

}  // namespace matcher::postgres
