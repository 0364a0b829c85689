#include "server/storage/sqlite/tables.h"

#include <algorithm>
#include <utility>

#include "matcher/base/errors.h"
#include "matcher/base/status_macros.h"
#include "server/storage/crc32.h"
#include "server/storage/sqlite/sqlite_journal.h"

namespace matcher::sqlite {
namespace {

constexpr uint64_t kApplicationId = 0x4d544348;  // "MTCH"
// A key is a market's id and then a position, so a row needs no index and an append touches one
// leaf.
constexpr int kPositionBits = 44;
constexpr uint64_t kIdLimit = uint64_t{1} << (63 - kPositionBits);

constexpr uint64_t kLastPosition = (uint64_t{1} << kPositionBits) - 1;

// An empty marker table. Its presence means that the file holds no remains of deleted rows.
constexpr char kScrubbedTable[] = "CREATE TABLE scrubbed (unused)";

constexpr char kSchema[] = R"(
  CREATE TABLE totals (commits INTEGER NOT NULL, markets INTEGER NOT NULL);
  INSERT INTO totals VALUES (0, 0);
  CREATE TABLE markets (
    id INTEGER PRIMARY KEY, first_index INTEGER NOT NULL, snapshot_index INTEGER NOT NULL,
    next_index INTEGER NOT NULL, snapshot_parts INTEGER NOT NULL, first_part INTEGER NOT NULL,
    draft_index INTEGER NOT NULL, draft_parts INTEGER NOT NULL, checksum INTEGER NOT NULL,
    name BLOB NOT NULL UNIQUE);
  CREATE TABLE records (key INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, bytes BLOB NOT NULL);
  CREATE TABLE snapshot_parts (key INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, bytes BLOB NOT NULL);
  CREATE TABLE probe (bytes BLOB NOT NULL);
)";

absl::StatusOr<uint64_t> OneNumber(Database& database, const char* sql) {
  ASSIGN_OR_RETURN(const std::vector<uint64_t> row, database.Numbers(sql));
  if (row.empty()) return absl::DataLossError("the journal's totals are missing");
  return row[0];
}

absl::StatusOr<uint64_t> FreeId(Database& database) {
  ASSIGN_OR_RETURN(uint64_t id, OneNumber(database, "SELECT ifnull(max(id), 0) + 1 FROM markets"));
  if (id < kIdLimit) return id;
  ASSIGN_OR_RETURN(
      id, OneNumber(database,
                    "SELECT min(id) + 1 FROM (SELECT 0 AS id UNION SELECT id FROM markets) "
                    "WHERE id + 1 NOT IN (SELECT id FROM markets)"));
  if (id < kIdLimit) return id;
  return absl::ResourceExhaustedError(
      absl::StrCat("a journal holds at most ", kIdLimit - 1, " markets"));
}

}  // namespace

uint32_t Checksum(std::string_view name, std::initializer_list<uint64_t> numbers,
                  std::string_view bytes) {
  std::string head(name);
  for (const uint64_t number : numbers) {
    for (int shift = 0; shift < 64; shift += 8) head.push_back(static_cast<char>(number >> shift));
  }
  return ExtendCrc32(ExtendCrc32(0, head), bytes);
}

absl::StatusOr<bool> HasTables(Database& database) {
  ASSIGN_OR_RETURN(const uint64_t owner, OneNumber(database, "PRAGMA application_id"));
  ASSIGN_OR_RETURN(const uint64_t format, OneNumber(database, "PRAGMA user_version"));
  ASSIGN_OR_RETURN(const uint64_t tables,
                   OneNumber(database, "SELECT count(*) FROM sqlite_master"));
  if (owner == 0 && format == 0 && tables == 0) return false;
  if (owner != kApplicationId)
    return absl::FailedPreconditionError("its database is not a Matcher journal");
  if (format == 0 || format > kJournalFormat) {
    return absl::FailedPreconditionError(
        absl::StrCat("its journal has format ", format,
                     ", and this version of Matcher reads formats up to ", kJournalFormat));
  }
  return true;
}

absl::Status CreateTables(Database& database) {
  return database.RunScript(absl::StrCat("PRAGMA application_id = ", kApplicationId,
                                         "; PRAGMA user_version = ", kJournalFormat, ";", kSchema,
                                         kScrubbedTable));
}

absl::Status RaiseFormat(Database& database) {
  return database.RunScript(absl::StrCat("PRAGMA user_version = ", kJournalFormat));
}

absl::Status DropOldRemains(Database& database) {
  ASSIGN_OR_RETURN(
      const uint64_t scrubbed,
      OneNumber(database, "SELECT count(*) FROM sqlite_master WHERE name = 'scrubbed'"));
  if (scrubbed != 0) return absl::OkStatus();
  RETURN_IF_ERROR(database.Rebuild());
  return database.RunScript(kScrubbedTable);
}

absl::StatusOr<uint64_t> CountCommit(Database& database) {
  RETURN_IF_ERROR(database.Run("UPDATE totals SET commits = commits + 1"));
  return ReadCommits(database);
}

absl::StatusOr<uint64_t> ReadCommits(Database& database) {
  return OneNumber(database, "SELECT commits FROM totals");
}

absl::StatusOr<std::vector<std::string>> ReadMarketNames(Database& database) {
  std::vector<std::string> names;
  RETURN_IF_ERROR(database.Query("SELECT name FROM markets NOT INDEXED", {}, [&](const Row& row) {
    names.emplace_back(row.Bytes(0));
    return true;
  }));
  ASSIGN_OR_RETURN(const uint64_t count, OneNumber(database, "SELECT markets FROM totals"));
  if (count != names.size()) {
    return absl::DataLossError(
        absl::StrCat("the table of markets has ", names.size(), " rows, and should have ", count));
  }
  for (const std::string& name : names) {
    ASSIGN_OR_RETURN(const MarketRows rows, MarketRows::FindEvenIfDamaged(database, name));
    if (!rows.exists())
      return absl::DataLossError(absl::StrCat("the index of markets lacks ", Quote(name)));
  }
  std::sort(names.begin(), names.end());
  return names;
}

absl::StatusOr<MarketRows> MarketRows::Find(Database& database, const std::string& name) {
  ASSIGN_OR_RETURN(MarketRows rows, FindEvenIfDamaged(database, name));
  if (!rows.damaged_) return rows;
  return absl::DataLossError(
      absl::StrCat("the row of market ", Quote(name), " fails its checksum"));
}

absl::StatusOr<MarketRows> MarketRows::FindEvenIfDamaged(Database& database,
                                                         const std::string& name) {
  ASSIGN_OR_RETURN(
      const std::vector<uint64_t> row,
      database.Numbers(
          "SELECT id, first_index, snapshot_index, next_index, snapshot_parts, first_part, "
          "draft_index, draft_parts, checksum FROM markets WHERE name = ?",
          {name}));
  MarketRows rows(database, name);
  if (row.empty()) return rows;
  rows.id_ = row[0];
  rows.extent_ = {row[1], row[2], row[3], row[4]};
  rows.first_part_ = row[5];
  rows.draft_index_ = row[6];
  rows.draft_parts_ = row[7];
  if (row[8] == rows.RowChecksum()) return rows;
  // A damaged index may lead to another market's row, which must not be taken for this one's.
  ASSIGN_OR_RETURN(const std::vector<uint64_t> own,
                   database.Numbers("SELECT id FROM markets NOT INDEXED WHERE id = ? AND name = ?",
                                    {rows.id_, name}));
  if (own.empty() || rows.id_ == 0 || rows.id_ >= kIdLimit)
    return absl::DataLossError(absl::StrCat("the index of markets is wrong about ", Quote(name)));
  rows.damaged_ = true;
  rows.extent_ = {1, 1, 1, 1};
  rows.first_part_ = rows.draft_index_ = rows.draft_parts_ = 0;
  return rows;
}

uint64_t MarketRows::Key(uint64_t position) const { return (id_ << kPositionBits) + position; }

uint32_t MarketRows::RowChecksum() const {
  return Checksum(name_, {id_, extent_.first_index, extent_.snapshot_index, extent_.next_index,
                          extent_.snapshot_parts, first_part_, draft_index_, draft_parts_});
}

absl::StatusOr<std::vector<std::string>> MarketRows::ReadRecords(uint64_t index,
                                                                 size_t max_bytes) const {
  std::vector<std::string> records;
  size_t total = 0;
  bool full = false;
  const char* fault = "is missing";
  const auto take = [&](const Row& row) {
    if (row.Number(0) != Key(index)) return false;
    const std::string_view bytes = row.Bytes(2);
    total += bytes.size();
    full = total > max_bytes;
    if (full && !records.empty()) return false;
    if (row.Number(1) != Checksum(name_, {index}, bytes)) {
      fault = "fails its checksum";
      full = false;
      return false;
    }
    records.emplace_back(bytes);
    ++index;
    return !full;
  };
  const absl::Status status = database_->Query(
      "SELECT key, checksum, bytes FROM records WHERE key >= ? AND key < ? ORDER BY key",
      {Key(index), Key(extent_.next_index)}, take);
  if (!status.ok()) return At(absl::StrCat("record ", index), status);
  if (full || index == extent_.next_index) return records;
  return absl::DataLossError(absl::StrCat("record ", index, " ", fault));
}

absl::StatusOr<std::string> MarketRows::ReadPart(uint64_t number) const {
  absl::StatusOr<std::string> part = absl::DataLossError("the part is missing");
  const auto take = [&](const Row& row) {
    if (row.Number(0) == Checksum(name_, {extent_.snapshot_index, number}, row.Bytes(1))) {
      part = std::string(row.Bytes(1));
    } else {
      part = absl::DataLossError("the part fails its checksum");
    }
    return false;
  };
  RETURN_IF_ERROR(database_->Query("SELECT checksum, bytes FROM snapshot_parts WHERE key = ?",
                                   {Key(first_part_ + number)}, take));
  return part;
}

absl::Status MarketRows::Restart() {
  if (exists()) {
    first_part_ += extent_.snapshot_parts + draft_parts_;
    // Only damage leaves rows beyond the ends.
    RETURN_IF_ERROR(DropFrom(extent_.next_index, first_part_));
  } else {
    ASSIGN_OR_RETURN(id_, FreeId(*database_));
    RETURN_IF_ERROR(
        database_->Run("INSERT INTO markets VALUES (?, 0, 0, 0, 0, 0, 0, 0, 0, ?)", {id_, name_}));
    RETURN_IF_ERROR(database_->Run("UPDATE totals SET markets = markets + 1"));
  }
  const uint64_t index = extent_.next_index + 1;
  extent_ = {index, index, index, 0};
  draft_index_ = draft_parts_ = 0;
  return absl::OkStatus();
}

absl::Status MarketRows::AddRecord(std::string_view bytes) {
  const uint64_t index = extent_.next_index++;
  return database_->Run("INSERT INTO records VALUES (?, ?, ?)",
                        {Key(index), Checksum(name_, {index}, bytes), bytes});
}

absl::Status MarketRows::AddPart(uint64_t index, uint64_t number, bool last,
                                 std::string_view bytes) {
  const uint64_t draft = first_part_ + extent_.snapshot_parts;
  RETURN_IF_ERROR(DropParts(draft + number, draft + draft_parts_));
  RETURN_IF_ERROR(
      database_->Run("INSERT INTO snapshot_parts VALUES (?, ?, ?)",
                     {Key(draft + number), Checksum(name_, {index, number}, bytes), bytes}));
  draft_index_ = index;
  draft_parts_ = number + 1;
  if (!last) return absl::OkStatus();
  extent_.snapshot_index = index;
  extent_.snapshot_parts = std::exchange(draft_parts_, 0);
  first_part_ = draft;
  return absl::OkStatus();
}

void MarketRows::Trim(uint64_t index) {
  extent_.first_index = std::max(extent_.first_index, index);
}

absl::StatusOr<bool> MarketRows::HasDeadRows() const {
  if (!exists()) return false;
  ASSIGN_OR_RETURN(
      const std::vector<uint64_t> row,
      database_->Numbers("SELECT 1 FROM records WHERE key >= ?1 AND key < ?2 UNION ALL "
                         "SELECT 1 FROM snapshot_parts WHERE key >= ?1 AND key < ?3",
                         {Key(0), Key(extent_.first_index), Key(first_part_)}));
  return !row.empty();
}

absl::Status MarketRows::Sweep() {
  constexpr uint64_t kSweepBytes = uint64_t{1} << 20;
  constexpr uint64_t kBytesPerRow = 64;
  ASSIGN_OR_RETURN(const uint64_t changes_before, OneNumber(*database_, "SELECT total_changes()"));
  uint64_t bytes = 0;
  const auto sweep = [&](const char* measure, const char* remove, uint64_t first_live) {
    uint64_t end = Key(first_live);
    RETURN_IF_ERROR(database_->Query(measure, {Key(0), end}, [&](const Row& row) {
      const bool full = bytes >= kSweepBytes;
      if (full) end = std::min(end, row.Number(0));
      bytes += row.Number(1) + kBytesPerRow;
      return !full;
    }));
    return database_->Run(remove, {Key(0), end});
  };
  RETURN_IF_ERROR(
      sweep("SELECT key, length(bytes) FROM records WHERE key >= ? AND key < ? ORDER BY key",
            "DELETE FROM records WHERE key >= ? AND key < ?", extent_.first_index));
  RETURN_IF_ERROR(
      sweep("SELECT key, length(bytes) FROM snapshot_parts WHERE key >= ? AND key < ? ORDER BY key",
            "DELETE FROM snapshot_parts WHERE key >= ? AND key < ?", first_part_));
  // Otherwise a key that is out of order would keep the caller sweeping for ever.
  ASSIGN_OR_RETURN(const uint64_t changes, OneNumber(*database_, "SELECT total_changes()"));
  if (bytes == 0 || changes != changes_before) return absl::OkStatus();
  return absl::DataLossError("its rows are out of order");
}

absl::Status MarketRows::DropParts(uint64_t begin, uint64_t end) {
  return database_->Run("DELETE FROM snapshot_parts WHERE key >= ? AND key < ?",
                        {Key(begin), Key(end)});
}

absl::Status MarketRows::DropFrom(uint64_t index, uint64_t part) {
  RETURN_IF_ERROR(database_->Run("DELETE FROM records WHERE key BETWEEN ? AND ?",
                                 {Key(index), Key(kLastPosition)}));
  return database_->Run("DELETE FROM snapshot_parts WHERE key BETWEEN ? AND ?",
                        {Key(part), Key(kLastPosition)});
}

absl::Status MarketRows::Save() {
  return database_->Run(
      "UPDATE markets SET first_index = ?, snapshot_index = ?, next_index = ?, snapshot_parts = ?, "
      "first_part = ?, draft_index = ?, draft_parts = ?, checksum = ? WHERE id = ?",
      {extent_.first_index, extent_.snapshot_index, extent_.next_index, extent_.snapshot_parts,
       first_part_, draft_index_, draft_parts_, RowChecksum(), id_});
}

absl::Status MarketRows::Erase() {
  if (!exists()) return absl::OkStatus();
  RETURN_IF_ERROR(DropFrom(0, 0));
  RETURN_IF_ERROR(database_->Run("DELETE FROM markets WHERE id = ?", {id_}));
  return database_->Run("UPDATE totals SET markets = markets - 1");
}

}  // namespace matcher::sqlite
