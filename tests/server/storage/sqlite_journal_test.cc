// What the SQLite journal adds to the contract in journal_test.cc.
#include "server/storage/sqlite/sqlite_journal.h"

#include <sqlite3.h>

#include <filesystem>
#include <thread>
#include <vector>

#include "tests/server/fixture.h"
#include "tests/server/storage/faulty_disk.h"

namespace matcher {
namespace {

namespace fs = std::filesystem;
using Strings = std::vector<std::string>;

void RunSql(const std::string& folder, const std::string& sql) {
  sqlite3* database = nullptr;
  sqlite3_open((folder + "/journal.sqlite").c_str(), &database);
  EXPECT_EQ(sqlite3_exec(database, sql.c_str(), nullptr, nullptr, nullptr), SQLITE_OK) << sql;
  sqlite3_close(database);
}

absl::StatusOr<Strings> ReadAll(const std::string& folder) {
  const auto journal = OpenSqliteJournal(folder);
  if (!journal.ok()) return journal.status();
  auto all = (*journal)->ListMarkets();
  if (!all.ok()) return all;
  for (const std::string& name : Strings(*all)) {
    const auto part = (*journal)->ReadSnapshotPart(name, 0);
    if (!part.ok()) return part.status();
    all->push_back(*part);
    auto records = (*journal)->Read(name, 1, SIZE_MAX);
    if (!records.ok()) return records;
    all->insert(all->end(), records->begin(), records->end());
  }
  return all;
}

// Starts with the markets "m" and "n", which have records 1 to 3.
class SqliteJournalTest : public testing::Test {
 protected:
  void SetUp() override {
    for (const char* name : {"m", "n"}) {
      ASSERT_TRUE(journal->Reset(name, 0, {"snapshot"}).ok());
      ASSERT_TRUE(journal->Append(name, 1, {"one", "two", "three"}).ok());
    }
  }

  // Of a journal that is open, this is what a kill would leave.
  std::string Copy() const {
    std::string copy = NewFolderName();
    fs::copy(folder, copy);
    return copy;
  }

  FaultyDisk disk;
  std::string folder = NewFolderName();
  std::unique_ptr<Journal> journal = OpenSqliteJournal(folder).value();
};

TEST_F(SqliteJournalTest, NamesThePlaceOfDamage) {
  journal.reset();
  const std::string m = "(1 << 44)";
  const std::pair<std::string, std::string> cases[] = {
      {"UPDATE records SET bytes = x'00' WHERE key = 2 + " + m, "record 2 fails its checksum"},
      {"DELETE FROM records WHERE key = 1 + " + m, "record 1 is missing"},
      {"DELETE FROM records WHERE key = 3 + " + m, "record 3 is missing"},
      {"UPDATE OR REPLACE records SET key = key - 1 WHERE key = 3 + " + m, "record 2 fails"},
      {"UPDATE OR REPLACE records SET key = key - " + m + " WHERE key = 2 + 2 * " + m,
       "record 2 fails"},
      {"UPDATE snapshot_parts SET bytes = x'00'", "part fails its checksum"},
      {"DELETE FROM snapshot_parts", "part is missing"},
      {"UPDATE markets SET next_index = 3", "market \"m\" fails its checksum"},
      {"DELETE FROM markets WHERE id = 2", "has 1 rows, and should have 2"},
      {"DROP TABLE records", "no such table"},
  };
  for (const auto& [sql, words] : cases) {
    const std::string copy = Copy();
    RunSql(copy, sql);
    EXPECT_TRUE(Refused(ReadAll(copy), Code::kDataLoss, words)) << sql;
    const std::string backup = NewFolderName();
    EXPECT_TRUE(Refused(BackUpSqliteJournal(copy, backup), Code::kDataLoss, words)) << sql;
    EXPECT_FALSE(OpenSqliteJournal(backup).ok());
  }
}

TEST_F(SqliteJournalTest, GivesAnErrorOrTheTruthWhicheverByteIsFlipped) {
  const Strings truth = ReadAll(Copy()).value();
  journal.reset();
  const std::string whole = ReadFile(folder + "/journal.sqlite");
  const std::string mark = ReadFile(folder + "/commits");
  int refusals = 0;
  for (size_t i = 0; i < whole.size(); i += i < 4096 ? 37 : 3) {
    if (whole[i] == 0) continue;
    std::string damaged = whole;
    damaged[i] ^= 0x10;
    fs::remove_all(folder);
    fs::create_directory(folder);
    WriteFile(folder + "/journal.sqlite", damaged);
    WriteFile(folder + "/commits", mark);
    const auto read = ReadAll(folder);
    refusals += !read.ok();
    EXPECT_EQ(read.value_or(truth), truth) << "at byte " << i;
  }
  EXPECT_GT(refusals, 20);
}

TEST_F(SqliteJournalTest, NoticesADamagedOrMissingLogAndLeavesItAlone) {
  const std::string copy = Copy();
  const std::string log = copy + "/journal.sqlite-wal";
  std::string bytes = ReadFile(log);
  bytes[bytes.size() - 5000] ^= 1;
  WriteFile(log, bytes);
  EXPECT_TRUE(Refused(ReadAll(copy), Code::kDataLoss, "has 4 of the 5 commits"));
  EXPECT_TRUE(Refused(BackUpSqliteJournal(copy, NewFolderName()), Code::kDataLoss, "4 of the 5"));
  EXPECT_TRUE(ReadFile(log) == bytes);
  for (const char* name : {"/journal.sqlite-wal", "/journal.sqlite"}) {
    fs::remove(copy + name);
    EXPECT_TRUE(Refused(ReadAll(copy), Code::kDataLoss, "has 0 of the 5 commits"));
  }
}

// A power cut can lose the file that counts commits, which is never synced.
TEST_F(SqliteJournalTest, DescribesDamageAtTheEndOfTheLogWithoutTheCount) {
  const std::string copy = Copy();
  const std::string log = copy + "/journal.sqlite-wal";
  fs::remove(copy + "/commits");
  EXPECT_EQ(DescribeDroppedLogEnd(copy), "");
  std::string bytes = ReadFile(log);
  bytes[bytes.size() - 5000] ^= 1;
  WriteFile(log, bytes);
  EXPECT_NE(DescribeDroppedLogEnd(copy).find("ends in 1 commit that"), std::string::npos);
  bytes[9] ^= 1;
  WriteFile(log, bytes);
  EXPECT_NE(DescribeDroppedLogEnd(copy).find("damaged header"), std::string::npos);
}

TEST_F(SqliteJournalTest, WaitsForAnotherProgramsLock) {
  sqlite3* other = nullptr;
  ASSERT_EQ(sqlite3_open((folder + "/journal.sqlite").c_str(), &other), SQLITE_OK);
  ASSERT_EQ(sqlite3_exec(other, "BEGIN IMMEDIATE", nullptr, nullptr, nullptr), SQLITE_OK);
  const std::jthread releaser([&] {
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    sqlite3_close(other);
  });
  EXPECT_EQ(journal->Reset("new", 0, {"x"}), absl::OkStatus());
}

TEST_F(SqliteJournalTest, RefusesWhatIsNotItsToUseAndLeavesItAlone) {
  EXPECT_TRUE(
      Refused(OpenSqliteJournal(folder + "/."), Code::kFailedPrecondition, "another server"));
  journal.reset();
  const auto expect_refusal = [&](Code code, const std::string& words) {
    const std::string before = ReadFile(folder + "/journal.sqlite");
    EXPECT_TRUE(Refused(OpenSqliteJournal(folder), code, words));
    EXPECT_TRUE(ReadFile(folder + "/journal.sqlite") == before);
  };
  RunSql(folder, "PRAGMA user_version = 3");
  expect_refusal(Code::kFailedPrecondition, "has format 3");
  fs::remove_all(folder);
  fs::create_directory(folder);
  RunSql(folder, "CREATE TABLE recipes (name)");
  expect_refusal(Code::kFailedPrecondition, "not a Matcher journal");
  WriteFile(folder + "/journal.sqlite", std::string(5000, 'x'));
  expect_refusal(Code::kDataLoss, "not a database");
}

TEST_F(SqliteJournalTest, ReadsDuringASyncAndSharesTheNextOne) {
  constexpr int kWriters = 16;
  const int before = disk.syncs();
  disk.Set(FaultyDisk::Fault::kSyncsStall);
  std::vector<std::jthread> writers;
  writers.emplace_back([&] { EXPECT_TRUE(journal->Append("m", 4, {"four"}).ok()); });
  EXPECT_TRUE(Eventually([&] { return disk.syncs() > before; }));
  std::atomic<int> started = 0;
  for (int i = 0; i < kWriters; ++i) {
    writers.emplace_back([&, i] {
      ++started;
      // A refusal in a group does not touch the others.
      EXPECT_EQ(journal->Reset(absl::StrCat(i), i % 2, {"s"}).ok(), i % 2 == 0);
    });
  }
  EXPECT_EQ(journal->Read("m", 3, 100).value(), Strings{"three"});
  EXPECT_TRUE(Eventually([&] { return started == kWriters; }));
  disk.Set(FaultyDisk::Fault::kNone);
  writers.clear();
  EXPECT_LT(disk.syncs() - before, kWriters / 2);
  EXPECT_EQ(journal->ListMarkets().value().size(), 2 + kWriters / 2);
}

TEST_F(SqliteJournalTest, ReusesSpaceAndBoundsItsLogAmongReaders) {
  std::vector<std::jthread> readers;
  for (int i = 0; i < 3; ++i) {
    readers.emplace_back([&](const std::stop_token& stop) {
      while (!stop.stop_requested()) EXPECT_OK(journal->Read("n", 1, 100));
    });
  }
  const std::string record(Journal::kMaxRecordBytes, 'r');
  for (uint64_t index = 4; index < 4 + 400; index += 2) {  // 100 MiB
    ASSERT_TRUE(journal->Append("m", index, {record, record}).ok());
    ASSERT_TRUE(journal->WriteSnapshotPart("m", {index, 0, true, "s"}).ok());
    ASSERT_TRUE(journal->Trim("m", index).ok());
  }
  EXPECT_LT(fs::file_size(folder + "/journal.sqlite"), 2 << 20);
  EXPECT_LT(fs::file_size(folder + "/journal.sqlite-wal"), 50 << 20);
}

}  // namespace
}  // namespace matcher
