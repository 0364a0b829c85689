// What the SQLite journal adds to the contract in journal_test.cc.
#include "server/storage/sqlite/sqlite_journal.h"

#include <sqlite3.h>

#include <filesystem>
#include <map>
#include <random>
#include <set>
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

// Text in which any 16 bytes tell the number.
std::string Marked(int number, size_t bytes) {
  std::string text;
  while (text.size() < bytes) absl::StrAppend(&text, "<#", 10000 + number, ">");
  return text;
}

// The numbers of the marked texts that have left a trace in any file.
std::set<int> MarksIn(const std::string& folder) {
  std::set<int> marks;
  for (const fs::path& path : fs::directory_iterator(folder)) {
    if (path.string().ends_with("-shm")) continue;  // Closing it would drop SQLite's locks on it.
    const std::string bytes = ReadFile(path);
    for (size_t at = 0; (at = bytes.find("<#", at)) != std::string::npos; ++at) {
      // The end of a page can cut a mark in two.
      const size_t end = bytes.find_first_not_of("0123456789", at + 2);
      if (end == at + 7 && bytes[end] == '>') marks.insert(std::atoi(&bytes[at + 2]) - 10000);
    }
  }
  return marks;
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
    // The copy is kept only if it has a sound market, and hides no damage.
    const auto sound = [](const std::string& data) {
      const auto opened = OpenSqliteJournal(data);
      return opened.ok() && (*opened)->ListMarkets().ok() &&
             (*opened)->ReadSnapshotPart("n", 0).ok() && (*opened)->Read("n", 1, SIZE_MAX).ok();
    };
    EXPECT_EQ(OpenSqliteJournal(backup).ok(), sound(copy)) << sql;
    EXPECT_EQ(sound(backup), sound(copy)) << sql;
    EXPECT_EQ(ReadAll(backup).status().code(), Code::kDataLoss) << sql;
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
  RunSql(folder, "PRAGMA user_version = 4");
  expect_refusal(Code::kFailedPrecondition, "has format 4");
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

// Markets that grow side by side make SQLite move rows between pages, which leaves copies.
TEST_F(SqliteJournalTest, LeavesNoTraceOfWhatItDrops) {
  struct Kept {
    std::map<uint64_t, int> records;
    int snapshot = 0;
  };
  std::map<std::string, Kept> markets;
  std::mt19937 random(28);
  int mark = 0;
  const auto text = [&] { return Marked(++mark, 16 + random() % (random() % 20 ? 400 : 9000)); };
  const auto live = [&] {
    std::set<int> marks;
    for (const auto& [name, kept] : markets) {
      marks.insert(kept.snapshot);
      for (const auto& [index, record] : kept.records) marks.insert(record);
    }
    return marks;
  };
  for (int step = 1; step <= 3000; ++step) {
    const std::string name = absl::StrCat(random() % 12);
    const uint64_t next = journal->GetExtent(name).value().next_index;
    Kept& kept = markets[name];
    if (next == 0 || step % 50 == 0) {
      ASSERT_EQ(journal->Reset(name, next, {text()}), absl::OkStatus());
      kept = {.snapshot = mark};
      if (next != 0) {
        ASSERT_EQ(MarksIn(folder), live()) << "at step " << step;
      }
    } else if (step % 7 == 0) {
      ASSERT_TRUE(journal->WriteSnapshotPart(name, {next, 0, true, text()}).ok());
      kept.snapshot = mark;
      const uint64_t cut = next - random() % (kept.records.size() + 1);
      ASSERT_TRUE(journal->Trim(name, cut).ok());
      kept.records.erase(kept.records.begin(), kept.records.lower_bound(cut));
    } else {
      Strings records(1 + random() % 6);
      for (uint64_t index = next; std::string & record : records) {
        record = text();
        kept.records[index++] = mark;
      }
      ASSERT_TRUE(journal->Append(name, next, records).ok());
    }
  }
  // It checks every row that is kept.
  EXPECT_EQ(BackUpSqliteJournal(folder, NewFolderName()), absl::OkStatus());
}

TEST_F(SqliteJournalTest, ErasesTrimmedRecordsAndOldSnapshotsThoughNothingFollows) {
  const Strings large(12, Marked(1, 250'000));
  ASSERT_TRUE(journal->Append("m", 4, large).ok());
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {16, 0, true, Marked(2, 100)}).ok());
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {16, 0, true, Marked(3, 100)}).ok());
  EXPECT_TRUE(Eventually([&] { return MarksIn(folder) == std::set{1, 3}; }));
  ASSERT_TRUE(journal->Trim("m", 16).ok());
  EXPECT_TRUE(Eventually([&] { return MarksIn(folder) == std::set{3}; }));
}

TEST_F(SqliteJournalTest, AResetWaitsForAReaderAndHoldsUpNoOtherMarket) {
  ASSERT_TRUE(journal->Append("m", 4, {Marked(1, 100)}).ok());
  sqlite3* reader = nullptr;
  ASSERT_EQ(sqlite3_open((folder + "/journal.sqlite").c_str(), &reader), SQLITE_OK);
  ASSERT_EQ(sqlite3_exec(reader, "BEGIN; SELECT * FROM records", nullptr, nullptr, nullptr),
            SQLITE_OK);
  std::atomic<bool> done = false;
  std::jthread deleter([&] {
    EXPECT_EQ(journal->Reset("m", 5, {"gone"}), absl::OkStatus());
    done = true;
  });
  EXPECT_TRUE(Eventually([&] { return journal->GetExtent("m").value().next_index == 6; }));
  for (uint64_t index = 4; index < 20; ++index)
    EXPECT_EQ(journal->Append("n", index, {"x"}), absl::OkStatus());
  EXPECT_FALSE(done);
  sqlite3_close(reader);
  deleter.join();
  EXPECT_EQ(MarksIn(folder), std::set<int>());
}

TEST_F(SqliteJournalTest, OpeningFinishesTheErasingThatACrashCutShort) {
  ASSERT_TRUE(journal->Append("m", 4, Strings(12, Marked(1, 250'000))).ok());
  journal.reset();
  int cut_short = 0;
  for (const int operations : {2, 40, 700, 1500, 2500}) {
    const std::string copy = Copy();
    journal = OpenSqliteJournal(copy).value();
    disk.CutPowerAfter(operations);
    const bool answered = journal->Reset("m", 16, {"gone"}).ok();
    journal.reset();
    disk.Reboot(operations);
    const auto reopened = OpenSqliteJournal(copy).value();
    const bool happened = reopened->GetExtent("m").value().next_index == 17;
    cut_short += happened && !answered;
    EXPECT_EQ(MarksIn(copy).empty(), happened) << operations;
    EXPECT_EQ(reopened->Read("n", 1, 100).value(), (Strings{"one", "two", "three"}));
  }
  EXPECT_GT(cut_short, 0);
}

TEST_F(SqliteJournalTest, ErasesWhatAnEarlierReleaseLeftBehind) {
  ASSERT_TRUE(journal->Append("m", 4, {Marked(1, 100)}).ok());
  const Strings truth = ReadAll(Copy()).value();
  journal.reset();
  RunSql(folder, absl::StrCat("PRAGMA secure_delete = OFF; PRAGMA user_version = 2;"
                              "DROP TABLE scrubbed; INSERT INTO records VALUES (1, 0, '",
                              Marked(2, 50'000), "'); DELETE FROM records WHERE key = 1"));
  ASSERT_EQ(MarksIn(folder), (std::set{1, 2}));
  journal = OpenSqliteJournal(folder).value();
  EXPECT_EQ(MarksIn(folder), std::set{1});
  EXPECT_EQ(ReadAll(Copy()).value(), truth);
}

TEST_F(SqliteJournalTest, ADamagedMarketFailsAloneAndCanBeReset) {
  ASSERT_TRUE(journal->Append("m", 4, {Marked(1, 9000)}).ok());
  journal.reset();
  for (const char* sql : {"UPDATE markets SET next_index = 0 WHERE id = 1",
                          "UPDATE markets SET first_index = 1 << 50, first_part = 7 WHERE id = 1",
                          "DELETE FROM snapshot_parts WHERE key = 1 << 44"}) {
    for (const Strings& snapshot : {Strings{}, Strings{"gone"}}) {
      const std::string copy = Copy();
      RunSql(copy, sql);
      const auto damaged = OpenSqliteJournal(copy).value();
      EXPECT_EQ(damaged->ListMarkets().value(), (Strings{"m", "n"}));
      EXPECT_EQ(damaged->ReadSnapshotPart("m", 0).status().code(), Code::kDataLoss);
      EXPECT_EQ(damaged->Append("n", 4, {"four"}), absl::OkStatus());
      EXPECT_EQ(damaged->Reset("m", damaged->GetExtent("m").value().next_index, snapshot),
                absl::OkStatus());
      EXPECT_EQ(MarksIn(copy), std::set<int>()) << sql;
      EXPECT_EQ(damaged->Read("n", 1, 100).value(), (Strings{"one", "two", "three", "four"}));
      EXPECT_EQ(BackUpSqliteJournal(copy, NewFolderName()), absl::OkStatus());
    }
  }
}

}  // namespace
}  // namespace matcher
