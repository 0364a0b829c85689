// The statements on a market that is claimed. docs/journal-format.md describes the tables.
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
  // How many indexes this name has ever used. Unlike the next index, it never decreases.
  uint64_t progress() const { return forgotten + extent.next_index; }

  uint64_t id = 0;
  // Drawn at random by the latest claim. A counter could repeat itself on a promoted standby.
  uint64_t epoch = 0;
  uint64_t claim = 0;      // That claim's number, from 1.
  uint64_t version = 0;    // Counts the calls of ChangeRow.
  uint64_t forgotten = 0;  // The indexes of earlier markets of this name that were forgotten.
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

// Includes the markets that are stopped because of data loss.
absl::StatusOr<std::vector<std::string>> ListNames(Connection& connection,
                                                   const std::string& cluster);

// Replaces `old` with `row`, whose version it sets, and adds the pieces. ABORTED if the epoch is
// not in force, or the database lacks some of `old`.
absl::Status ChangeRow(Connection& connection, const Row& old, Row& row, const Run& run);
// One transaction, with at most one addition for each epoch. Gives the epochs that were in force.
absl::StatusOr<std::vector<uint64_t>> AddRecords(Connection& connection,
                                                 std::span<const Addition> additions);
// Reads the pieces from `position` up to `end`, exclusive: as many as fit, and at least one.
absl::StatusOr<std::vector<std::string>> ReadPieces(Connection& connection, const Row& row,
                                                    uint64_t series, uint64_t position,
                                                    uint64_t end, size_t max_bytes);

// These two delete pieces that `row` no longer needs, without locking it. `swept` is an earlier row
// that was already swept, or an empty one. SweepEarlierMarkets deletes everything that a Reset
// replaced. The other deletes trimmed records and old snapshots.
absl::Status SweepEarlierMarkets(Connection& connection, const Row& row, const Row& swept);
absl::Status Sweep(Connection& connection, const Row& row, const Row& swept);
// Deletes the rows of names that have no market: after a week if the market was deleted, or a
// minute after the last claim if it never existed.
absl::Status DeleteEmptyRows(Connection& connection, const std::string& cluster);

absl::Status Superseded();

}  // namespace matcher::postgres
