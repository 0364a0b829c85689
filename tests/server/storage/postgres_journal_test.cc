// What the journal in PostgreSQL promises beyond the contract.
#include <functional>
#include <future>
#include <string>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "server/storage/memory/memory_journal.h"
#include "server/storage/postgres/connection.h"
#include "server/storage/postgres/postgres_store.h"
#include "tests/server/storage/postgres_server.h"

namespace matcher {
namespace {

using Code = absl::StatusCode;
using Extent = Journal::Extent;
using Strings = std::vector<std::string>;

// `owner` starts with the market "m", which has record 1. `other` is another server's journal.
class PostgresJournalTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(owner.Claim("m").ok());
    ASSERT_TRUE(owner.Reset("m", 0, {"first"}).ok());
    ASSERT_TRUE(owner.Append("m", 1, {"a"}).ok());
  }

  // The statement's $1 is the cluster's name.
  uint64_t Ask(const char* sql) {
    const postgres::Rows rows = admin.Run(sql, {name}, std::chrono::minutes(1)).value();
    return rows.empty() ? 0 : rows.Number(0, 0);
  }
  uint64_t Pieces() {
    return Ask(
        "SELECT count(*) FROM matcher_pieces, matcher_markets WHERE market = id AND cluster = $1");
  }
  uint64_t WaitingForStandby() {
    return Ask("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND $1 <> ''");
  }
  // The checkpointer is the last to learn of it, and decides whether commits wait.
  void SetStandby(const char* sql) {
    for (const char* step : {sql, "SELECT pg_reload_conf()", "SELECT pg_sleep(0.2)", "CHECKPOINT"})
      ASSERT_TRUE(admin.RunScript(step, std::chrono::minutes(1)).ok());
  }
  auto LoseStandby() {
    SetStandby("ALTER SYSTEM SET synchronous_standby_names = 'absent'");
    return absl::Cleanup([this] { SetStandby("ALTER SYSTEM RESET synchronous_standby_names"); });
  }

  const std::string name = NewClusterName();
  const cluster::ClusterStore store = cluster::OpenPostgresStore(PostgresUrl(), name).value();
  const cluster::ClusterStore second = cluster::OpenPostgresStore(PostgresUrl(), name).value();
  Journal& owner = *store.journal;
  Journal& other = *second.journal;
  postgres::Connection admin{PostgresUrl()};
};

TEST_F(PostgresJournalTest, ADeposedOwnerChangesAndConfirmsNothing) {
  const std::function<absl::Status()> attempts[] = {
      [&] { return owner.Confirm("m"); },
      [&] { return owner.Append("m", 2, {"x"}); },
      [&] {
        return owner.Append("m", 2, {"x", "y"});
      },
      [&] {
        return owner.WriteSnapshotPart("m", {2, 0, true, "x"});
      },
      [&] { return owner.Trim("m", 1); },
      [&] { return owner.Reset("m", 2, {"x"}); },
      [&] { return owner.Reset("m", 2, {}); }};
  for (const auto& attempt : attempts) {
    ASSERT_TRUE(owner.Claim("m").ok());
    ASSERT_TRUE(other.Claim("m").ok());
    EXPECT_EQ(attempt().code(), Code::kAborted);
    ASSERT_TRUE(other.Claim("m").ok());
    EXPECT_EQ(other.GetExtent("m").value(), (Extent{1, 1, 2, 1}));
    EXPECT_EQ(Pieces(), 2);
  }
}

TEST_F(PostgresJournalTest, TheRegisterRefusesAStaleWrite) {
  ASSERT_TRUE(store.leases->Set("one", 0).ok());
  EXPECT_EQ(second.leases->Set("two", 0).code(), Code::kAborted);
  const auto entry = second.leases->Get().value();
  EXPECT_EQ(entry.value, "one");
  EXPECT_TRUE(second.leases->Set("two", entry.revision).ok());
}

TEST_F(PostgresJournalTest, ACancelledWaitForTheStandbyIsNoSuccess) {
  const auto standby_returns = LoseStandby();
  auto append = std::async(std::launch::async, [&] { return owner.Append("m", 2, {"b"}); });
  while (append.wait_for(std::chrono::milliseconds(10)) == std::future_status::timeout) {
    Ask("SELECT count(pg_cancel_backend(pid)) FROM pg_stat_activity "
        "WHERE wait_event = 'SyncRep' AND $1 <> ''");
  }
  EXPECT_EQ(append.get(),
            absl::UnavailableError("PostgreSQL: no standby has confirmed the commit"));
  EXPECT_EQ(Pieces(), 3);  // The primary has it.
}

TEST_F(PostgresJournalTest, WithoutItsStandbyConfirmsNothingAndLeavesNoPileOfSessions) {
  const auto standby_returns = LoseStandby();
  EXPECT_EQ(owner.Confirm("m").code(), Code::kUnavailable);
  for (int attempt = 0; attempt < 4; ++attempt)
    EXPECT_EQ(store.leases->Set("x", store.leases->Get().value().revision).ok(), false);
  EXPECT_LE(WaitingForStandby(), 2);
}

TEST_F(PostgresJournalTest, MarketsShareTransactionsAndKeepTheirOwnRecords) {
  constexpr int kMarkets = 32;
  constexpr uint64_t kAppends = 20;
  std::vector<std::jthread> writers;
  writers.reserve(kMarkets);
  for (int number = 0; number < kMarkets; ++number) {
    writers.emplace_back([&, market = absl::StrCat(number)] {
      ASSERT_TRUE(owner.Claim(market).ok());
      ASSERT_TRUE(owner.Reset(market, 0, {"s"}).ok());
      Strings all;
      for (uint64_t i = 0; i < kAppends; ++i) {
        const Strings records(1 + i % 3, absl::StrCat(market, ":", i));
        ASSERT_TRUE(owner.Append(market, 1 + all.size(), records).ok());
        ASSERT_TRUE(owner.Confirm(market).ok());
        all.insert(all.end(), records.begin(), records.end());
      }
      EXPECT_EQ(owner.Read(market, 1, SIZE_MAX).value(), all);
    });
  }
  writers.clear();
  EXPECT_LT(Ask("SELECT count(DISTINCT p.xmin::text) FROM matcher_pieces p, matcher_markets "
                "WHERE market = id AND cluster = $1 AND series = record_series"),
            kMarkets * kAppends);
}

TEST_F(PostgresJournalTest, DeletesWhatIsTrimmedReplacedOrForgotten) {
  ASSERT_TRUE(owner.Append("m", 2, Strings(1000, "x")).ok());
  ASSERT_TRUE(owner.WriteSnapshotPart("m", {900, 0, false, "abandoned"}).ok());
  ASSERT_TRUE(owner.WriteSnapshotPart("m", {1000, 0, true, "second"}).ok());
  ASSERT_TRUE(owner.Trim("m", 1000).ok());
  EXPECT_EQ(Pieces(), 3);
  ASSERT_TRUE(owner.Reset("m", 1002, {}).ok());
  EXPECT_EQ(Pieces(), 0);
  ASSERT_TRUE(owner.Claim("never created").ok());
  Ask("UPDATE matcher_markets SET changed = now() - interval '1 hour' WHERE cluster = $1");
  EXPECT_EQ(other.ListMarkets().value(), Strings{});
  EXPECT_EQ(Ask("SELECT count(*) FROM matcher_markets WHERE cluster = $1"), 0);
}

TEST_F(PostgresJournalTest, ReportsAMissingOrDamagedPiece) {
  Ask("UPDATE matcher_pieces SET bytes = 'b' FROM matcher_markets "
      "WHERE market = id AND cluster = $1 AND series = record_series");
  EXPECT_EQ(owner.Read("m", 1, 100).status(), absl::DataLossError("record 1 is damaged"));
  Ask("DELETE FROM matcher_pieces USING matcher_markets WHERE market = id AND cluster = $1");
  EXPECT_EQ(owner.ReadSnapshotPart("m", 0).status(),
            absl::DataLossError("snapshot part 0 is missing"));
}

TEST_F(PostgresJournalTest, RefusesALaterFormat) {
  Ask("UPDATE matcher_clusters SET format = 3 WHERE name = $1");
  EXPECT_EQ(cluster::OpenPostgresStore(PostgresUrl(), name).status().code(),
            Code::kFailedPrecondition);
}

TEST_F(PostgresJournalTest, ImportsOnceAndOverNothing) {
  const std::unique_ptr<Journal> source = NewMemoryJournal();
  for (const char* market : {"m", "n"}) {
    ASSERT_TRUE(source->Reset(market, 0, {"old"}).ok());
    ASSERT_TRUE(source->Append(market, 1, {"a", "b", "c"}).ok());
    ASSERT_TRUE(source->WriteSnapshotPart(market, {3, 0, true, "new"}).ok());
    ASSERT_TRUE(source->Trim(market, 2).ok());
  }
  EXPECT_EQ(second.import(*source, "m").status().code(), Code::kAlreadyExists);
  EXPECT_TRUE(owner.Confirm("m").ok());
  EXPECT_TRUE(second.import(*source, "n").value());
  ASSERT_TRUE(owner.Claim("n").ok());
  EXPECT_EQ(owner.GetExtent("n").value(), (Extent{2, 3, 4, 1}));
  EXPECT_EQ(owner.Read("n", 2, 100).value(), (Strings{"b", "c"}));
  EXPECT_EQ(owner.ReadSnapshotPart("n", 0).value(), "new");
  ASSERT_TRUE(owner.Append("n", 4, {"d"}).ok());
  EXPECT_FALSE(second.import(*source, "n").value());
}

}  // namespace
}  // namespace matcher
