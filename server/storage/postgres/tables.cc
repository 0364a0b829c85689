#include "server/storage/postgres/tables.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "matcher/base/status_macros.h"
#include "server/storage/crc32.h"

namespace matcher::postgres {
namespace {

constexpr size_t kMaxReadBytes = size_t{64} << 20;

// A change is one statement, so a server that freezes never holds a lock. It locks the market's
// row, which makes a claim wait for it. It needs all that its server wrote before: the last record,
// or else an extent that reaches as far. Without that, the database has gone back in time.
//
// Creating or forgetting a market also updates its row, so that DeleteEmptyRows looks again.
constexpr char kChangeRow[] = R"(
    WITH owned AS (
      SELECT id FROM matcher_markets WHERE id = $1 AND epoch = $2 FOR NO KEY UPDATE),
    stored AS (
      UPDATE matcher_extents SET version = version + 1, forgotten = $5, first_index = $6,
        snapshot_index = $7, next_index = $8, snapshot_parts = $9, record_series = $10,
        snapshot_series = $11, draft_series = $12, draft_index = $13, draft_parts = $14,
        origin = $15
      WHERE market = (SELECT id FROM owned) AND version = $3 AND (next_index = $4 OR (
        SELECT true FROM matcher_pieces
        WHERE market = $1 AND series = record_series AND position = $4 - 1))
      RETURNING market),
    touched AS (
      UPDATE matcher_markets SET changed = now()
      WHERE id = (SELECT market FROM stored) AND ($4 = 0 OR $8 = 0)),
    added AS (
      INSERT INTO matcher_pieces
      SELECT market, $16::bigint, $17::bigint + place - 1, checksum, bytes
      FROM stored, unnest($18::bigint[], $19::bytea[]) WITH ORDINALITY p(checksum, bytes, place))
    SELECT market FROM stored)";

// It updates no row, and so leaves no old version for the next commit to step over. A lock is a
// write too, even with nothing to add: a primary that has lost its standby still serves reads.
constexpr char kAddRecords[] = R"(
    WITH owned AS (
      SELECT a.*
      FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[], $5::bigint[],
                  $6::bigint[]) a(id, epoch, series, position, count, before), matcher_markets m
      WHERE m.id = a.id AND m.epoch = a.epoch AND coalesce(
        (SELECT true FROM matcher_pieces p
         WHERE market = a.id AND p.series = a.series AND p.position = a.position - 1),
        (SELECT record_series = a.series AND next_index >= a.position FROM matcher_extents
         WHERE market = a.id))
      FOR NO KEY UPDATE OF m),
    added AS (
      INSERT INTO matcher_pieces
      SELECT id, series, position + place - 1, checksum, bytes
      FROM owned, unnest(($7::bigint[])[before + 1 : before + count],
                         ($8::bytea[])[before + 1 : before + count])
        WITH ORDINALITY p(checksum, bytes, place))
    SELECT epoch FROM owned)";

// The same for one market, which costs the database much less to start.
constexpr char kAddOneRecord[] = R"(
    WITH owned AS (
      SELECT FROM matcher_markets WHERE id = $1 AND epoch = $2 AND coalesce(
        (SELECT true FROM matcher_pieces
         WHERE market = $1 AND series = $3 AND position = $4::bigint - 1),
        (SELECT record_series = $3 AND next_index >= $4 FROM matcher_extents WHERE market = $1))
      FOR NO KEY UPDATE)
    INSERT INTO matcher_pieces SELECT $1, $3, $4, $5::bigint, $6::bytea FROM owned
    RETURNING $2)";

// The first row is the market's, if this host has all that the reader has seen of it. The LIMIT
// keeps the planner to one look in the index for each piece.
constexpr char kReadPieces[] = R"(
    WITH RECURSIVE run AS (
      SELECT $4::bigint - 1 AS position, 0::bigint AS checksum, ''::bytea AS bytes,
        0::bigint AS total
      FROM matcher_markets WHERE id = $1 AND epoch = $2
        AND (SELECT forgotten + next_index FROM matcher_tails WHERE market = $1) >= $7
        AND (SELECT version FROM matcher_extents WHERE market = $1) >= $8
      UNION ALL
      SELECT p.position, p.checksum, p.bytes, total + octet_length(p.bytes)
      FROM run, LATERAL (SELECT * FROM matcher_pieces
        WHERE market = $1 AND series = $3 AND position = run.position + 1 LIMIT 1) p
      WHERE p.position < $5 AND (p.position = $4 OR total + octet_length(p.bytes) <= $6::bigint))
    SELECT checksum, bytes FROM run)";

// These two delete the next pieces from series $4 and position $5 on, if this host has the row that
// no longer needs them, and give the last. One ends before series $6, the other before position $6.
constexpr char kDeleteSeries[] = R"(
    WITH gone AS (
      DELETE FROM matcher_pieces WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM matcher_pieces
        WHERE market = $1 AND (series, position) >= ($4, $5) AND series < $6
        ORDER BY series, position LIMIT 256))
      AND (SELECT epoch FROM matcher_markets WHERE id = $1) = $2
      AND (SELECT version FROM matcher_extents WHERE market = $1) >= $3
      RETURNING series, position)
    SELECT * FROM gone ORDER BY series DESC, position DESC LIMIT 1)";
constexpr char kDeletePositions[] = R"(
    WITH gone AS (
      DELETE FROM matcher_pieces WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM matcher_pieces
        WHERE market = $1 AND series = $4 AND position >= $5 AND position < $6
        ORDER BY position LIMIT 256))
      AND (SELECT epoch FROM matcher_markets WHERE id = $1) = $2
      AND (SELECT version FROM matcher_extents WHERE market = $1) >= $3
      RETURNING series, position)
    SELECT * FROM gone ORDER BY position DESC LIMIT 1)";

// Rows are kept for a week, because a server that was cut off while its market was deleted needs
// the claims to tell that deletion from data loss.
constexpr char kDeleteEmptyRows[] = R"(
    WITH gone AS (
      DELETE FROM matcher_markets
      WHERE cluster = $1 AND loss IS NULL AND changed < now() - (
        SELECT CASE forgotten WHEN 0 THEN interval '1 minute' ELSE interval '7 days' END
        FROM matcher_extents WHERE market = id AND next_index = 0)
      RETURNING id),
    extents AS (DELETE FROM matcher_extents WHERE market IN (SELECT id FROM gone)),
    claims AS (DELETE FROM matcher_claims WHERE market IN (SELECT id FROM gone))
    DELETE FROM matcher_pieces WHERE market IN (SELECT id FROM gone))";

// PostgreSQL has no checksums unless they were enabled at creation. This one also covers the
// position.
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
        {id, epoch, run.series, run.position, Checksum(run.position, run.pieces[0]), run.pieces[0]},
        kPatience);
  }
  std::vector<uint64_t> ids, epochs, series, positions, counts, before;
  PieceColumns pieces;
  for (const auto& [id, epoch, run] : additions) {
    ids.push_back(id);
    epochs.push_back(epoch);
    series.push_back(run.series);
    positions.push_back(run.position);
    counts.push_back(run.pieces.size());
    before.push_back(pieces.bytes.size());
    pieces.Add(run);
  }
  return connection.Run(
      kAddRecords, {ids, epochs, series, positions, counts, before, pieces.checksums, pieces.bytes},
      kPatience);
}

// Each step starts where the last one ended, and so never steps over rows that are dead already.
absl::Status DeletePieces(Connection& connection, const char* sql, const Row& row, uint64_t series,
                          uint64_t position, uint64_t end) {
  while ((sql == kDeleteSeries ? series : position) < end) {
    ASSIGN_OR_RETURN(
        const Rows last,
        connection.Run(sql, {row.id, row.epoch, row.version, series, position, end}, kPatience));
    if (last.empty()) break;
    series = last.Number(0, 0);
    position = last.Number(0, 1) + 1;
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status Superseded() {
  return absl::AbortedError(
      "another server has claimed the market, or PostgreSQL has lost commits");
}

absl::StatusOr<std::vector<std::string>> ListNames(Connection& connection,
                                                   const std::string& cluster) {
  ASSIGN_OR_RETURN(const Rows rows, connection.Run(R"(
      SELECT name FROM matcher_markets WHERE cluster = $1
        AND (loss IS NOT NULL OR (SELECT next_index FROM matcher_extents WHERE market = id) <> 0)
      ORDER BY name)",
                                                   {cluster}, kPatience));
  std::vector<std::string> names;
  names.reserve(rows.size());
  for (int row = 0; row < rows.size(); ++row) names.emplace_back(rows.Bytes(row, 0));
  return names;
}

absl::Status ChangeRow(Connection& connection, const Row& old, Row& row, const Run& run) {
  PieceColumns pieces;
  pieces.Add(run);
  const Journal::Extent& extent = row.extent;
  ASSIGN_OR_RETURN(
      const Rows owned,
      connection.Run(
          kChangeRow,
          {old.id, old.epoch, old.version, old.extent.next_index, row.forgotten, extent.first_index,
           extent.snapshot_index, extent.next_index, extent.snapshot_parts, row.record_series,
           row.snapshot_series, row.draft_series, row.draft_index, row.draft_parts, row.origin,
           run.series, run.position, pieces.checksums, pieces.bytes},
          kPatience));
  if (owned.empty()) return Superseded();
  row.version = old.version + 1;
  return absl::OkStatus();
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
                                   std::min(max_bytes, kMaxReadBytes), row.progress(), row.version},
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

absl::Status SweepEarlierMarkets(Connection& connection, const Row& row, const Row& swept) {
  return DeletePieces(connection, kDeleteSeries, row, std::max<uint64_t>(swept.record_series, 1), 0,
                      row.record_series);
}

absl::Status Sweep(Connection& connection, const Row& row, const Row& swept) {
  const uint64_t trimmed = swept.record_series == row.record_series ? swept.extent.first_index : 0;
  RETURN_IF_ERROR(DeletePieces(connection, kDeletePositions, row, row.record_series, trimmed,
                               row.extent.first_index));
  RETURN_IF_ERROR(DeletePieces(connection, kDeleteSeries, row,
                               std::max(swept.snapshot_series, row.record_series + 1), 0,
                               row.snapshot_series));
  return DeletePieces(connection, kDeleteSeries, row, row.snapshot_series + 1, 0, row.draft_series);
}

absl::Status DeleteEmptyRows(Connection& connection, const std::string& cluster) {
  return connection.Run(kDeleteEmptyRows, {cluster}, kPatience).status();
}

}  // namespace matcher::postgres
