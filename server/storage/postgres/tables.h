// The tables, and the statements on them. docs/cluster.md describes the layout.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"
#include "server/storage/postgres/connection.h"

namespace matcher::postgres {

inline constexpr std::chrono::seconds kPatience(3);

// A market's row. Its records, its snapshot and an unfinished snapshot are each a series of pieces.
// Series are numbered upwards, so a piece that the row no longer needs is never needed again.
struct Row {
  uint64_t id = 0;
  // Drawn at random by the latest claim. A counter could repeat itself on a promoted standby.
  uint64_t epoch = 0;
  Journal::Extent extent;
  uint64_t record_series = 0;
  uint64_t snapshot_series = 0;
  uint64_t draft_series = 0;  // The highest so far.
  uint64_t draft_index = 0;
  uint64_t draft_parts = 0;
  uint64_t origin = 0;  // The fingerprint of what was imported, if anything was.
};

// Consecutive pieces of one series.
struct Run {
  uint64_t series = 0;
  uint64_t position = 0;
  std::span<const std::string> pieces;
};

// Records for the end of a market. With none, it only confirms the claim.
struct Addition {
  uint64_t id = 0;
  uint64_t epoch = 0;
  Run records;
};

// FAILED_PRECONDITION if they are of a later release.
absl::Status CreateTablesIfMissing(Connection& connection, const std::string& cluster);

absl::StatusOr<std::vector<std::string>> ListNames(Connection& connection,
                                                   const std::string& cluster);
absl::StatusOr<Row> ClaimRow(Connection& connection, const std::string& cluster,
                             const std::string& market);

// Replaces the row and adds the pieces, or is ABORTED if the epoch or `next_index` is not its own.
absl::Status ChangeRow(Connection& connection, const Row& row, uint64_t next_index, const Run& run);
// One transaction, with at most one addition for each epoch. Gives the epochs that were in force.
absl::StatusOr<std::vector<uint64_t>> AddRecords(Connection& connection,
                                                 std::span<const Addition> additions);
// From `position` on and before `end`: as many as fit, but one at least.
absl::StatusOr<std::vector<std::string>> ReadPieces(Connection& connection, const Row& row,
                                                    uint64_t series, uint64_t position,
                                                    uint64_t end, size_t max_bytes);

// Deletes the pieces that a market no longer needs, without locking its row.
absl::Status Sweep(Connection& connection, uint64_t id);
// Deletes the rows of markets that have not existed for a minute.
absl::Status DeleteEmptyRows(Connection& connection, const std::string& cluster);

absl::Status Superseded();

}  // namespace matcher::postgres
