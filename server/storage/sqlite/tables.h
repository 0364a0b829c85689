// The rows of a SQLite journal, and their checksums. format/record_frames.h describes them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "server/storage/journal.h"
#include "server/storage/sqlite/database.h"

namespace matcher::sqlite {

// CRC-32 of the name, the numbers as 8 bytes each with the lowest first, and the bytes.
uint32_t Checksum(std::string_view name, std::initializer_list<uint64_t> numbers,
                  std::string_view bytes = "");

// False for an empty file. FAILED_PRECONDITION for another program's, or a newer format.
absl::StatusOr<bool> HasTables(Database& database);
absl::Status CreateTables(Database& database);
// Only the format number changes: the tables are the same in every format, though the records
// differ.
absl::Status RaiseFormat(Database& database);

// Releases up to 0.2.0 left deleted rows all over the file. This rebuilds such a file, once. Call
// it outside a transaction.
absl::Status DropOldRemains(Database& database);

// Counts this transaction, and gives the total.
absl::StatusOr<uint64_t> CountCommit(Database& database);
absl::StatusOr<uint64_t> ReadCommits(Database& database);

// In order. DATA_LOSS if a market is missing, but not if it is only damaged.
absl::StatusOr<std::vector<std::string>> ReadMarketNames(Database& database);

// One market's rows, within one transaction. The caller checks indexes against `extent`, and calls
// Save after a change. Records and parts that a change drops stay as dead rows, until Sweep.
class MarketRows {
 public:
  static absl::StatusOr<MarketRows> Find(Database& database, const std::string& name);
  // For a market that may have a damaged row of its own, which then gets an extent of one part and
  // no records. Only Restart and Erase may follow.
  static absl::StatusOr<MarketRows> FindEvenIfDamaged(Database& database, const std::string& name);

  bool exists() const { return id_ != 0; }
  const Journal::Extent& extent() const { return extent_; }
  // Of the unfinished snapshot.
  uint64_t draft_index() const { return draft_index_; }
  uint64_t draft_parts() const { return draft_parts_; }

  absl::StatusOr<std::vector<std::string>> ReadRecords(uint64_t index, size_t max_bytes) const;
  absl::StatusOr<std::string> ReadPart(uint64_t number) const;

  // Makes the market exist, with nothing in it, and uses up one index.
  absl::Status Restart();
  absl::Status AddRecord(std::string_view bytes);
  absl::Status AddPart(uint64_t index, uint64_t number, bool last, std::string_view bytes);
  void Trim(uint64_t index);
  absl::Status Save();
  // Removes the market. Call it instead of Save.
  absl::Status Erase();

  absl::StatusOr<bool> HasDeadRows() const;
  // Deletes a small batch of dead rows, so that other markets' commits hardly wait.
  absl::Status Sweep();

 private:
  MarketRows(Database& database, std::string name) : database_(&database), name_(std::move(name)) {}

  uint64_t Key(uint64_t position) const;
  uint32_t RowChecksum() const;
  absl::Status DropParts(uint64_t begin, uint64_t end);
  absl::Status DropFrom(uint64_t index, uint64_t part);

  Database* database_;
  std::string name_;
  uint64_t id_ = 0;
  bool damaged_ = false;
  Journal::Extent extent_;
  uint64_t first_part_ = 0;  // The snapshot's position. The draft's parts follow its own.
  uint64_t draft_index_ = 0;
  uint64_t draft_parts_ = 0;
};

}  // namespace matcher::sqlite
