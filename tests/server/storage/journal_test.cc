// The contract of Journal. Add each implementation to the list at the end.
#include "server/storage/journal.h"

#include <atomic>
#include <functional>
#include <memory>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "server/storage/memory/memory_journal.h"
#include "server/storage/postgres/postgres_store.h"
#include "server/storage/sqlite/sqlite_journal.h"
#include "tests/server/storage/faulty_disk.h"
#include "tests/server/storage/postgres_server.h"

namespace matcher {
namespace {

using Code = absl::StatusCode;
using Extent = Journal::Extent;
using Strings = std::vector<std::string>;

struct Implementation {
  const char* name;
  std::function<std::shared_ptr<Journal>()> make_empty;
};

// Starts with the market "m", which has records 1 to 3.
class JournalTest : public testing::TestWithParam<Implementation> {
 protected:
  void SetUp() override {
    ASSERT_TRUE(journal->Claim("m").ok());
    ASSERT_TRUE(journal->Reset("m", 0, {"first"}).ok());
    ASSERT_TRUE(journal->Append("m", 1, {"a", "bb", "ccc"}).ok());
  }
  Extent extent() { return journal->GetExtent("m").value(); }

  std::shared_ptr<Journal> journal = GetParam().make_empty();
};

TEST_P(JournalTest, ReadsWhatFitsButAtLeastOne) {
  EXPECT_EQ(extent(), (Extent{1, 1, 4, 1}));
  EXPECT_EQ(journal->Read("m", 1, 100).value(), (Strings{"a", "bb", "ccc"}));
  EXPECT_EQ(journal->Read("m", 1, 3).value(), (Strings{"a", "bb"}));
  EXPECT_EQ(journal->Read("m", 3, 0).value(), Strings{"ccc"});
  EXPECT_EQ(journal->Read("m", 4, 100).value(), Strings{});
  EXPECT_EQ(journal->Read("m", 5, 100).status().code(), Code::kOutOfRange);
}

TEST_P(JournalTest, RefusesAStaleWriter) {
  for (uint64_t index : {0, 3, 5}) {
    EXPECT_EQ(journal->Append("m", index, {"x"}).code(), Code::kAborted);
    EXPECT_EQ(journal->Reset("m", index, {"x"}).code(), Code::kAborted);
  }
  EXPECT_EQ(extent(), (Extent{1, 1, 4, 1}));
}

TEST_P(JournalTest, GivesEachIndexToOneOfRacingWriters) {
  std::atomic<int> wins = 0;
  std::vector<std::jthread> writers;
  for (int i = 0; i < 4; ++i) {
    writers.emplace_back([&] {
      for (uint64_t index = 4; index < 54; ++index) wins += journal->Append("m", index, {"x"}).ok();
    });
  }
  writers.clear();
  EXPECT_EQ(wins, 50);
  EXPECT_EQ(extent().next_index, 54);
}

TEST_P(JournalTest, AppendsAllOrNothingUpToTheLargestRecord) {
  const std::string largest(Journal::kMaxRecordBytes, '\0');
  EXPECT_EQ(journal->Append("m", 4, {"x", largest + "!"}).code(), Code::kInvalidArgument);
  EXPECT_EQ(journal->Reset("m", 4, {largest + "!"}).code(), Code::kInvalidArgument);
  EXPECT_EQ(journal->WriteSnapshotPart("m", {4, 0, true, largest + "!"}).code(),
            Code::kInvalidArgument);
  ASSERT_TRUE(journal->Append("m", 4, Strings(6, largest)).ok());
  EXPECT_TRUE(journal->Read("m", 4, SIZE_MAX).value() == Strings(6, largest));
}

TEST_P(JournalTest, CountsASnapshotOnlyWhenItIsWhole) {
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {2, 0, false, "abandoned"}).ok());
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {3, 0, false, "one"}).ok());
  EXPECT_EQ(journal->ReadSnapshotPart("m", 0).value(), "first");
  EXPECT_EQ(journal->WriteSnapshotPart("m", {3, 2, true, "skips"}).code(), Code::kAborted);
  EXPECT_EQ(journal->WriteSnapshotPart("m", {2, 1, true, "another's"}).code(), Code::kAborted);
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {3, 1, true, "two"}).ok());
  EXPECT_EQ(extent(), (Extent{1, 3, 4, 2}));
  EXPECT_EQ(journal->ReadSnapshotPart("m", 0).value(), "one");
  EXPECT_EQ(journal->ReadSnapshotPart("m", 1).value(), "two");
  EXPECT_EQ(journal->ReadSnapshotPart("m", 2).status().code(), Code::kOutOfRange);
  EXPECT_EQ(journal->WriteSnapshotPart("m", {2, 0, true, "older"}).code(), Code::kAborted);
  EXPECT_EQ(journal->WriteSnapshotPart("m", {5, 0, true, "ahead"}).code(), Code::kAborted);
}

TEST_P(JournalTest, TrimsOnlyWhatASnapshotCovers) {
  EXPECT_EQ(journal->Trim("m", 3).code(), Code::kFailedPrecondition);
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {3, 0, true, "s"}).ok());
  ASSERT_TRUE(journal->Trim("m", 3).ok());
  ASSERT_TRUE(journal->Trim("m", 2).ok());
  EXPECT_EQ(extent(), (Extent{3, 3, 4, 1}));
  EXPECT_EQ(journal->Read("m", 2, 100).status().code(), Code::kOutOfRange);
  EXPECT_EQ(journal->Read("m", 3, 100).value(), Strings{"ccc"});
}

TEST_P(JournalTest, ResetShutsOutWritersFromBeforeIt) {
  ASSERT_TRUE(journal->WriteSnapshotPart("m", {4, 0, false, "old"}).ok());
  ASSERT_TRUE(journal->Reset("m", 4, {"x", "y"}).ok());
  EXPECT_EQ(extent(), (Extent{5, 5, 5, 2}));
  EXPECT_EQ(journal->Append("m", 4, {"old"}).code(), Code::kAborted);
  EXPECT_EQ(journal->WriteSnapshotPart("m", {4, 1, true, "old"}).code(), Code::kAborted);
  EXPECT_EQ(journal->Read("m", 1, 100).status().code(), Code::kOutOfRange);
}

TEST_P(JournalTest, KeepsMarketsApartWhateverTheirNames) {
  const Strings names = {"../m", "M", "a b.*>", std::string("m\0x", 3), "'; --", "é"};
  for (const std::string& name : names) ASSERT_TRUE(journal->Claim(name).ok());
  for (const std::string& name : names) ASSERT_TRUE(journal->Reset(name, 0, {name}).ok());
  ASSERT_TRUE(journal->Reset("m", 4, {}).ok());
  for (const std::string& name : names) EXPECT_EQ(journal->ReadSnapshotPart(name, 0).value(), name);
  EXPECT_EQ(journal->ListMarkets().value(),
            (Strings{names[4], names[0], names[1], names[2], names[3], names[5]}));
  EXPECT_EQ(extent(), Extent{});
  EXPECT_EQ(journal->Append("m", 0, {"x"}).code(), Code::kNotFound);
  EXPECT_EQ(journal->Read("m", 0, 100).status().code(), Code::kNotFound);
  EXPECT_TRUE(journal->Probe("m").ok());
}

TEST_P(JournalTest, AgreesWithTheMemoryJournalAcrossClaims) {
  const std::unique_ptr<Journal> model = NewMemoryJournal();
  std::mt19937_64 random(8);
  const auto between = [&](uint64_t low, uint64_t high) {
    return low + random() % (high - low + 1);
  };
  const auto some_bytes = [&](size_t most) {
    Strings items(between(1, 5));
    for (std::string& item : items)
      item = absl::StrCat(random(), std::string(between(0, most), 'x'));
    return items;
  };
  const Strings markets = {"p", "q"};
  for (const std::string& market : markets) ASSERT_TRUE(journal->Claim(market).ok());
  for (int step = 0; step < 2000; ++step) {
    SCOPED_TRACE(step);
    const std::string& market = markets[random() % 2];
    const Extent extent = model->GetExtent(market).value();
    const auto both = [&](auto call) { ASSERT_TRUE(call(*model) == call(*journal)); };
    const uint64_t index = between(extent.first_index, extent.next_index);
    const uint64_t choice = random() % 400;
    const Strings items = some_bytes(random() % 60 == 0 ? 250'000 : 20);
    if (extent.next_index == 0 || choice == 0) {
      both([&](Journal& j) { return j.Reset(market, extent.next_index, items); });
    } else if (choice == 1) {
      both([&](Journal& j) { return j.Reset(market, extent.next_index, {}); });
    } else if (choice < 20) {
      ASSERT_TRUE(journal->Claim(market).ok());
    } else if (choice < 30) {
      both([&](Journal& j) { return j.Trim(market, index); });
    } else if (choice < 50) {
      const bool finishes = random() % 2 == 0;
      for (uint64_t i = 0; i < items.size(); ++i) {
        const bool last = finishes && i + 1 == items.size();
        both([&](Journal& j) { return j.WriteSnapshotPart(market, {index, i, last, items[i]}); });
      }
    } else if (choice < 70) {
      const uint64_t number = between(0, extent.snapshot_parts);
      both([&](Journal& j) { return j.ReadSnapshotPart(market, number); });
    } else if (choice < 150) {
      const size_t max_bytes = (size_t{1} << between(0, 20)) - 1;
      both([&](Journal& j) { return j.Read(market, index, max_bytes); });
    } else {
      both([&](Journal& j) { return j.Append(market, extent.next_index, items); });
    }
    both([&](Journal& j) { return j.GetExtent(market); });
    if (HasFailure()) return;
  }
}

std::unique_ptr<Journal> NewSqliteJournal() { return OpenSqliteJournal(NewFolderName()).value(); }
std::shared_ptr<Journal> NewPostgresJournal() {
  return cluster::OpenPostgresStore(PostgresUrl(), NewClusterName()).value().journal;
}

INSTANTIATE_TEST_SUITE_P(, JournalTest,
                         testing::Values(Implementation{"Memory", NewMemoryJournal},
                                         Implementation{"Sqlite", NewSqliteJournal},
                                         Implementation{"Postgres", NewPostgresJournal}),
                         [](const auto& test) { return test.param.name; });

}  // namespace
}  // namespace matcher
