// What the journal in PostgreSQL promises beyond the contract.
#include <functional>
#include <future>
#include <string>
#include <thread>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/substitute.h"
#include "gmock/gmock.h"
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

constexpr std::chrono::minutes kLong(1);

MATCHER_P(IsLoss, words, "") {
  return absl::IsDataLoss(arg) && absl::StrContains(arg.message(), words);
}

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
    const postgres::Rows rows = admin.Run(sql, {name}, kLong).value();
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
      ASSERT_TRUE(admin.RunScript(step, kLong).ok());
  }
  auto LoseStandby() {
    SetStandby("ALTER SYSTEM SET synchronous_standby_names = 'absent'");
    return absl::Cleanup([this] { SetStandby("ALTER SYSTEM RESET synchronous_standby_names"); });
  }
  std::shared_ptr<Journal> NewServer() {
    return cluster::OpenPostgresStore(PostgresUrl(), name).value().journal;
  }
  void ForEachTable(const char* script) {
    for (const char* table : {"markets", "extents", "claims", "pieces", "leases"})
      ASSERT_EQ(admin.RunScript(absl::Substitute(script, table).c_str(), kLong), absl::OkStatus());
  }
  void BackUp() {
    ForEachTable("DROP TABLE IF EXISTS old_$0; CREATE TEMP TABLE old_$0 AS TABLE matcher_$0");
  }
  void Restore() {
    ForEachTable(
        "DELETE FROM matcher_$0; INSERT INTO matcher_$0 OVERRIDING SYSTEM VALUE TABLE old_$0");
  }
  void AcceptLoss() { Ask("UPDATE matcher_markets SET loss = NULL WHERE cluster = $1"); }

  const std::string name = NewClusterName();
  const cluster::ClusterStore store = cluster::OpenPostgresStore(PostgresUrl(), name).value();
  const cluster::ClusterStore second = cluster::OpenPostgresStore(PostgresUrl(), name).value();
  Journal& owner = *store.journal;
  Journal& other = *second.journal;
  postgres::Connection admin{{PostgresUrl()}};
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
                "JOIN matcher_extents e ON e.market = id "
                "WHERE p.market = id AND cluster = $1 AND series = record_series"),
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
  EXPECT_EQ(Ask("SELECT count(*) FROM matcher_markets WHERE cluster = $1"), 1);
  Ask("UPDATE matcher_markets SET changed = now() - interval '8 days' WHERE cluster = $1");
  EXPECT_EQ(NewServer()->ListMarkets().value(), Strings{});
  EXPECT_EQ(Ask("SELECT count(*) FROM matcher_markets WHERE cluster = $1"), 0);
}

TEST_F(PostgresJournalTest, TheNextClaimFinishesADeletionThatWasCutShort) {
  ASSERT_TRUE(admin.RunScript("BEGIN; SELECT FROM matcher_pieces FOR UPDATE", kLong).ok());
  EXPECT_EQ(owner.Reset("m", 2, {"tombstone"}).code(), Code::kUnavailable);
  ASSERT_TRUE(admin.RunScript("ROLLBACK", kLong).ok());
  ASSERT_TRUE(other.Claim("m").ok());
  EXPECT_EQ(other.ReadSnapshotPart("m", 0).value(), "tombstone");
  EXPECT_EQ(Pieces(), 1);
}

TEST_F(PostgresJournalTest, ATrimThatWasCutShortIsFinishedWithoutAnotherChange) {
  ASSERT_TRUE(owner.WriteSnapshotPart("m", {2, 0, true, "s"}).ok());
  ASSERT_TRUE(admin.RunScript("BEGIN; SELECT FROM matcher_pieces FOR UPDATE", kLong).ok());
  ASSERT_TRUE(owner.Trim("m", 2).ok());
  ASSERT_TRUE(admin.RunScript("ROLLBACK", kLong).ok());
  ASSERT_EQ(Pieces(), 2);
  ASSERT_TRUE(owner.ListMarkets().ok());
  EXPECT_EQ(Pieces(), 1);
}

// Each version of a row that a snapshot keeps is one more for every later commit to step over.
TEST_F(PostgresJournalTest, CommitsAndRenewalsLeaveNoOldVersionsBehindASnapshot) {
  postgres::Connection dump{{PostgresUrl()}};
  ASSERT_TRUE(dump.RunScript("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1", kLong).ok());
  ASSERT_TRUE(admin.RunScript("CREATE EXTENSION IF NOT EXISTS pgstattuple", kLong).ok());
  constexpr char kDeadRows[] =
      "SELECT sum((pgstattuple(relid)).dead_tuple_count)::bigint FROM pg_stat_user_tables "
      "WHERE $1 <> ''";
  const uint64_t before = Ask(kDeadRows);
  for (uint64_t round = 0; round < 100; ++round) {
    ASSERT_TRUE(owner.Append("m", 2 + 3 * round, {"x"}).ok());
    ASSERT_TRUE(owner.Append("m", 3 + 3 * round, {"y", "z"}).ok());
    ASSERT_TRUE(owner.Confirm("m").ok());
    ASSERT_TRUE(store.leases->Set("lease", round).ok());
  }
  EXPECT_LE(Ask(kDeadRows), before);
}

TEST_F(PostgresJournalTest, AnOwnerThatFindsItsRecordsGoneStopsTheMarketForAll) {
  const std::function<absl::Status(uint64_t)> attempts[] = {
      [&](uint64_t) { return owner.Confirm("m"); },
      [&](uint64_t next) { return owner.Append("m", next, {"x"}); },
      [&](uint64_t next) { return owner.Append("m", next, Strings(2, "x")); },
      [&](uint64_t) { return owner.Trim("m", 1); }};
  for (const auto& attempt : attempts) {
    BackUp();
    ASSERT_TRUE(owner.Append("m", 2, {"b", "c"}).ok());
    Restore();
    EXPECT_EQ(attempt(4).code(), Code::kAborted);
    EXPECT_THAT(owner.Claim("m"), IsLoss("2 of its 4 records"));
    EXPECT_THAT(other.Claim("m"), IsLoss("2 of its 4 records"));
    AcceptLoss();
    ASSERT_TRUE(owner.Claim("m").ok());
    EXPECT_EQ(owner.Read("m", 1, 100).value(), Strings{"a"});
  }
}

TEST_F(PostgresJournalTest, ALossIsFoundAfterAnotherServerHasWrittenPastIt) {
  for (const bool claim_is_lost : {false, true}) {
    ASSERT_TRUE(owner.Claim("m").ok());
    const uint64_t next = owner.GetExtent("m")->next_index;
    BackUp();
    ASSERT_TRUE(!claim_is_lost || owner.Claim("m").ok());
    ASSERT_TRUE(owner.Append("m", next, {"lost"}).ok());
    Restore();
    ASSERT_TRUE(other.Claim("m").ok());
    ASSERT_TRUE(other.Append("m", next, {"x", "y"}).ok());
    ASSERT_TRUE(other.WriteSnapshotPart("m", {next + 2, 0, true, "s"}).ok());
    ASSERT_TRUE(other.Trim("m", next + 2).ok());
    owner.Release("m");
    ASSERT_TRUE(owner.ListMarkets().ok());
    EXPECT_EQ(other.Confirm("m").code(), Code::kAborted);
    EXPECT_THAT(other.Claim("m"), IsLoss("has lost"));
    AcceptLoss();
  }
}

TEST_F(PostgresJournalTest, ALostCreationOrDeletionIsALoss) {
  BackUp();
  ASSERT_TRUE(owner.Claim("new").ok());
  ASSERT_TRUE(owner.Reset("new", 0, {"s"}).ok());
  ASSERT_TRUE(owner.Reset("m", 2, {"tombstone"}).ok());
  Restore();
  EXPECT_EQ(owner.ListMarkets().value(), (Strings{"m", "new"}));
  EXPECT_THAT(other.Claim("new"), IsLoss("has lost"));
  EXPECT_THAT(other.Claim("m"), IsLoss("has lost"));
}

TEST_F(PostgresJournalTest, AfterALostLeaseOnlyMarketsThatAnOwnerFindsWholeGoOn) {
  ASSERT_TRUE(other.Claim("orphan").ok());
  ASSERT_TRUE(other.Reset("orphan", 0, {"s"}).ok());
  BackUp();
  ASSERT_TRUE(store.leases->Set("mine", 0).ok());
  Restore();
  ASSERT_TRUE(second.leases->Set("a newcomer's", 0).ok());
  ASSERT_TRUE(store.leases->Get().ok());
  EXPECT_TRUE(owner.Claim("m").ok());
  EXPECT_THAT(owner.Claim("orphan"), IsLoss("may have lost"));
}

TEST_F(PostgresJournalTest, ALostSnapshotOrClaimAloneIsNoLoss) {
  BackUp();
  ASSERT_TRUE(owner.WriteSnapshotPart("m", {2, 0, false, "one"}).ok());
  Restore();
  EXPECT_EQ(owner.WriteSnapshotPart("m", {2, 1, true, "two"}).code(), Code::kAborted);
  ASSERT_TRUE(owner.Claim("m").ok());
  Restore();
  ASSERT_TRUE(owner.Claim("m").ok());
  EXPECT_EQ(owner.ReadSnapshotPart("m", 0).value(), "first");
}

TEST_F(PostgresJournalTest, WhatOthersDoMeanwhileIsNoLoss) {
  ASSERT_TRUE(other.Claim("m").ok());
  ASSERT_TRUE(other.Reset("m", 2, {}).ok());
  ASSERT_TRUE(owner.ListMarkets().ok());
  ASSERT_TRUE(other.Reset("m", 0, {"again"}).ok());
  ASSERT_TRUE(owner.ListMarkets().ok());
  // More than the database lists.
  for (int claims = 0; claims < 300; ++claims) ASSERT_TRUE(other.Claim("m").ok());
  EXPECT_TRUE(owner.Claim("m").ok());
}

TEST_F(PostgresJournalTest, ReportsAMissingOrDamagedPiece) {
  Ask("UPDATE matcher_pieces p SET bytes = 'b' FROM matcher_markets, matcher_extents e "
      "WHERE p.market = id AND e.market = id AND cluster = $1 AND series = record_series");
  EXPECT_EQ(owner.Read("m", 1, 100).status(), absl::DataLossError("record 1 is damaged"));
  Ask("DELETE FROM matcher_pieces p USING matcher_markets, matcher_extents e "
      "WHERE p.market = id AND e.market = id AND cluster = $1 AND series = snapshot_series");
  EXPECT_EQ(owner.ReadSnapshotPart("m", 0).status(),
            absl::DataLossError("snapshot part 0 is missing"));
}

TEST_F(PostgresJournalTest, RefusesALaterFormat) {
  Ask("UPDATE matcher_clusters SET format = 4 WHERE name = $1");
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
