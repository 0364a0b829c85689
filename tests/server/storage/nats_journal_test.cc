// What the journal on JetStream promises beyond the contract, with three replicas.
#include <atomic>
#include <barrier>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"
#include "server/storage/memory/memory_journal.h"
#include "server/storage/nats/chain.h"
#include "server/storage/nats/market_log.h"
#include "server/storage/nats/nats_store.h"
#include "tests/server/storage/nats_servers.h"

namespace matcher {
namespace {

using Code = absl::StatusCode;
using Extent = Journal::Extent;
using Strings = std::vector<std::string>;
using Answer = absl::StatusOr<std::string>;
using std::chrono::milliseconds;

// A real connection, whose publishes to the journal a test can lose or delay.
class FaultyConnection final : public nats::Connection {
 public:
  using Send = std::function<Answer()>;

  explicit FaultyConnection(const cluster::NatsOptions& options) : real_(Open(options).value()) {}

  Answer Request(const std::string& subject, const Headers& headers, std::string_view body,
                 milliseconds timeout) override {
    ++round_trips;
    const Send send = [=, this, body = std::string(body)] {
      return real_->Request(subject, skips_checks ? Headers() : headers, body, timeout);
    };
    return on_publish && absl::StartsWith(subject, "matcher.") ? on_publish(send) : send();
  }
  std::vector<Reply> RequestAll(const std::string& subject, const Strings& bodies,
                                milliseconds timeout) override {
    ++round_trips;
    std::vector<Reply> replies = real_->RequestAll(subject, bodies, timeout);
    for (Reply& reply : replies) {
      if (on_direct_reply) on_direct_reply(reply, subject);
    }
    return replies;
  }

  absl::StatusOr<std::unique_ptr<nats::Inbox>> Subscribe(const std::string& subject) override {
    return real_->Subscribe(loses_notices ? "nowhere" : subject);
  }

  Connection& real() { return *real_; }

  std::function<Answer(const Send&)> on_publish;
  std::function<void(Reply&, const std::string& subject)> on_direct_reply;
  std::atomic<int> round_trips = 0;
  bool loses_notices = false;  // For claims made from now on.
  bool skips_checks = false;   // As JetStream does for writes that race.

 private:
  std::shared_ptr<Connection> real_;
};

// `owner` starts with the market "m", which has record 1. `other` is another server's journal.
class NatsJournalTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(owner.Claim().ok());
    ASSERT_TRUE(owner.Reset(0, {"first"}).ok());
    ASSERT_TRUE(owner.Append(1, {"a"}).ok());
  }
  Strings TakeOverAndRead() {
    EXPECT_TRUE(other.Claim("m").ok());
    return other.Read("m", 1, SIZE_MAX).value();
  }
  uint64_t OldestSequence() { return log.After(key, {0}, nats::Soon()).value()[0].sequence; }

  const cluster::NatsOptions options = NewNatsCluster();
  const cluster::ClusterStore store = cluster::OpenNatsStore(options).value();
  Journal& other = *store.journal;
  const std::shared_ptr<FaultyConnection> wire = std::make_shared<FaultyConnection>(options);
  const nats::Stream log{wire, options.name + "_journal", "matcher." + options.name + ".journal."};
  const nats::Stream bucket{wire, "KV_" + options.name + "_owners",
                            "$KV." + options.name + "_owners."};
  nats::Sweeper sweeper{log};
  const std::string key = nats::KeyOf("m");
  nats::MarketLog owner{log, bucket, sweeper, "m"};
};

TEST_F(NatsJournalTest, ADeposedOwnerChangesAndConfirmsNothing) {
  const std::function<absl::Status(nats::MarketLog&)> attempts[] = {
      [](auto& old) { return old.Confirm(); },
      [](auto& old) { return old.Append(2, {"x"}); },
      [](auto& old) {
        return old.WriteSnapshotPart({2, 0, true, "x"});
      },
      [](auto& old) { return old.Trim(2); },
      [](auto& old) { return old.Reset(2, {"x"}); },
      [](auto& old) { return old.Reset(2, {}); }};
  ASSERT_TRUE(owner.WriteSnapshotPart({2, 0, true, "second"}).ok());
  for (const auto& attempt : attempts) {
    nats::MarketLog old(log, bucket, sweeper, "m");
    ASSERT_TRUE(old.Claim().ok());
    EXPECT_TRUE(old.Confirm().ok());
    ASSERT_TRUE(other.Claim("m").ok());
    EXPECT_EQ(attempt(old).code(), Code::kAborted);
    EXPECT_TRUE(other.Confirm("m").ok());
  }
  EXPECT_EQ(TakeOverAndRead(), Strings{"a"});
  EXPECT_EQ(other.GetExtent("m").value(), (Extent{1, 2, 2, 1}));
  EXPECT_EQ(other.ReadSnapshotPart("m", 0).value(), "second");
}

TEST_F(NatsJournalTest, TheRegisterRefusesAStaleWrite) {
  cluster::LeaseRegister& leases = *store.leases;
  ASSERT_TRUE(leases.Set("first", 0).ok());
  const uint64_t revision = leases.Get().value().revision;
  ASSERT_TRUE(leases.Set("second", revision).ok());
  EXPECT_EQ(leases.Set("stale", revision).code(), Code::kAborted);
  EXPECT_EQ(leases.Get().value().value, "second");
}

// JetStream stores the messages of several.
TEST_F(NatsJournalTest, OneOfRacingWritersWinsAndReadersAgree) {
  for (int round = 0; round < 50; ++round) {
    const nats::End end = nats::ReadEnd(log, "race", nats::Soon()).value();
    std::barrier start(4);
    std::atomic<int> wins = 0;
    std::atomic<uint64_t> winner = 0;
    std::vector<std::jthread> writers(4);
    for (std::jthread& thread : writers) {
      thread = std::jthread([&] {
        nats::ChainWriter writer(log, "race");
        writer.MoveTo(end);
        start.arrive_and_wait();
        const absl::StatusOr<uint64_t> sequence = writer.Extend({}, nats::Soon());
        if (!sequence.ok()) return;
        ++wins;
        winner = *sequence;
      });
    }
    writers.clear();
    ASSERT_EQ(wins, 1) << "round " << round;
    ASSERT_EQ(nats::ReadEnd(log, "race", nats::Soon()).value().head.sequence, winner);
  }
}

TEST_F(NatsJournalTest, AnInboxCanEndWhileMessagesComeForIt) {
  for (int round = 0; round < 300; ++round) {
    const std::string subject = absl::StrCat("flood", round);
    std::vector<std::unique_ptr<nats::Inbox>> inboxes(10);
    for (auto& inbox : inboxes) inbox = wire->Subscribe(subject).value();
    // The requests only serve to publish. Nobody answers them.
    const std::jthread publisher(
        [&] { wire->RequestAll(subject, Strings(60, std::string(2000, 'x')), milliseconds(0)); });
    for (auto& inbox : inboxes) {
      for (const nats::Deadline limit = nats::Clock::now() + milliseconds(30'000);
           !inbox->Take({});)
        ASSERT_LT(nats::Clock::now(), limit);
      inbox.reset();
    }
  }
}

TEST_F(NatsJournalTest, AStaleWriteIsVoidEvenIfJetStreamStoresIt) {
  wire->skips_checks = true;
  Strings wanted = {"a"};
  for (int round = 0; round < 60; ++round) {
    wire->loses_notices = round % 2 == 1;
    nats::MarketLog old(log, bucket, sweeper, "m");
    ASSERT_TRUE(old.Claim().ok());
    ASSERT_TRUE(old.Append(wanted.size() + 1, {"old"}).ok());
    ASSERT_TRUE(other.Claim("m").ok());
    ASSERT_TRUE(other.Append("m", wanted.size() + 2, {"new"}).ok());
    const uint64_t tail = log.Last(key, nats::Soon()).value().sequence;
    ASSERT_EQ(old.Append(wanted.size() + 2, Strings(9, "stale")).code(), Code::kAborted);
    ASSERT_GT(log.Last(key, nats::Soon()).value().sequence, tail);
    wanted.insert(wanted.end(), {"old", "new"});
  }
  EXPECT_EQ(TakeOverAndRead(), wanted);
  for (uint64_t index = 1; index <= wanted.size(); index += 7) {
    ASSERT_TRUE(other.Claim("m").ok());
    EXPECT_EQ(other.Read("m", index, 0).value(), Strings{wanted[index - 1]});
  }
}

TEST_F(NatsJournalTest, AWriteThatIsStoredTwiceCountsOnce) {
  wire->skips_checks = true;
  wire->on_publish = [](const auto& send) {
    send().IgnoreError();
    return send();
  };
  ASSERT_TRUE(owner.Append(2, {"b"}).ok());
  ASSERT_TRUE(owner.Append(3, {"c"}).ok());
  EXPECT_EQ(TakeOverAndRead(), (Strings{"a", "b", "c"}));
}

TEST_F(NatsJournalTest, ConfirmsWithoutGrowingTheJournalUnlessNoticesAreLost) {
  for (const bool lost : {false, true}) {
    wire->loses_notices = lost;
    nats::MarketLog reader(log, bucket, sweeper, "m");
    ASSERT_TRUE(reader.Claim().ok());
    ASSERT_TRUE(reader.Confirm().ok());
    const uint64_t tail = log.Last(key, nats::Soon()).value().sequence;
    ASSERT_TRUE(reader.Confirm().ok());
    EXPECT_EQ(log.Last(key, nats::Soon()).value().sequence > tail, lost);
    ASSERT_TRUE(other.Claim("m").ok());
    EXPECT_EQ(reader.Confirm().code(), Code::kAborted);
    EXPECT_EQ(reader.Confirm().code(), Code::kAborted);
  }
}

TEST_F(NatsJournalTest, AClaimSeesEveryAppendThatRacedIt) {
  for (int round = 0; round < 30; ++round) {
    nats::MarketLog old(log, bucket, sweeper, "m");
    ASSERT_TRUE(old.Claim().ok());
    uint64_t next = old.extent().next_index;
    std::jthread writer([&](const std::stop_token& stop) {
      while (!stop.stop_requested() && old.Append(next, {"x"}).ok()) ++next;
    });
    const absl::Status claimed = other.Claim("m");
    ASSERT_TRUE(claimed.ok()) << claimed;
    writer.join();
    ASSERT_EQ(other.GetExtent("m").value().next_index, next);
    ASSERT_EQ(other.Read("m", 1, SIZE_MAX).value().size(), next - 1);
  }
}

TEST_F(NatsJournalTest, FindsOutWhatBecameOfAWriteWithNoReply) {
  int publishes = 0;
  wire->on_publish = [&](const auto& send) -> Answer {
    if (++publishes == 1) return absl::UnavailableError("the request is lost");
    Answer reply = send();
    return publishes == 2 ? absl::UnavailableError("the reply is lost") : reply;
  };
  ASSERT_TRUE(owner.Append(2, {"b"}).ok());
  ASSERT_TRUE(owner.Append(3, {"c"}).ok());
  EXPECT_EQ(TakeOverAndRead(), (Strings{"a", "b", "c"}));
}

TEST_F(NatsJournalTest, IgnoresAHalfWrittenCommitEvenIfTheRestComesLate) {
  int publishes = 0;
  FaultyConnection::Send late;
  wire->on_publish = [&](const auto& send) -> Answer {
    if (++publishes == 1) return send();
    if (!late) late = send;  // Later attempts allow too little time for a reply.
    return absl::UnavailableError("held up");
  };
  const std::string largest(Journal::kMaxRecordBytes, 'x');
  EXPECT_EQ(owner.Append(2, Strings(4, largest)).code(), Code::kUnavailable);
  EXPECT_EQ(TakeOverAndRead(), Strings{"a"});
  wire->skips_checks = true;
  ASSERT_TRUE(nats::Persist(nats::Soon(), late).ok());
  EXPECT_EQ(TakeOverAndRead(), Strings{"a"});
  ASSERT_TRUE(other.Append("m", 2, {"b"}).ok());
  EXPECT_TRUE(TakeOverAndRead() == (Strings{"a", "b"}));
}

TEST_F(NatsJournalTest, IgnoresAHalfWrittenResetOrSnapshot) {
  ASSERT_TRUE(owner.WriteSnapshotPart({2, 0, false, "draft"}).ok());
  int publishes = 0;
  wire->on_publish = [&](const auto& send) {
    return ++publishes == 1 ? send() : absl::InternalError("crashed");
  };
  EXPECT_FALSE(owner.Reset(2, {"x", "y"}).ok());
  EXPECT_EQ(TakeOverAndRead(), Strings{"a"});
  EXPECT_EQ(other.ReadSnapshotPart("m", 0).value(), "first");
}

TEST_F(NatsJournalTest, FreesWhatIsTrimmedOrForgotten) {
  for (uint64_t index = 2; index < 600; ++index) ASSERT_TRUE(owner.Append(index, {"x"}).ok());
  const uint64_t last_record = log.Last(key, nats::Soon()).value().sequence;
  ASSERT_TRUE(owner.WriteSnapshotPart({600, 0, true, "second"}).ok());
  ASSERT_TRUE(owner.Trim(600).ok());
  // Trimming may keep a few records more than it must.
  while (OldestSequence() + 6 < last_record) std::this_thread::sleep_for(milliseconds(10));
  EXPECT_EQ(owner.ReadSnapshotPart(0).value(), "second");
  ASSERT_TRUE(owner.Reset(600, {}).ok());
  while (!other.ListMarkets().value().empty()) std::this_thread::sleep_for(milliseconds(10));
  // A name that never had a market leaves nothing.
  ASSERT_TRUE(other.Claim("unknown").ok());
  ASSERT_TRUE(other.Reset("unknown", 0, {}).ok());
  EXPECT_EQ(log.Counts(nats::Soon()).value(), (std::map<std::string, uint64_t>{{key, 1}}));
  // It may be created again, but not over another's claim.
  ASSERT_TRUE(owner.Reset(0, {"again"}).ok());
  ASSERT_TRUE(owner.Confirm().ok());
  ASSERT_TRUE(owner.Reset(1, {}).ok());
  ASSERT_TRUE(other.Claim("m").ok());
  EXPECT_EQ(owner.Reset(0, {"again"}).code(), Code::kAborted);
  EXPECT_EQ(owner.Confirm().code(), Code::kAborted);
  EXPECT_TRUE(other.Confirm("m").ok());
}

TEST_F(NatsJournalTest, AStaleWriteDoesNotBringAForgottenMarketBack) {
  ASSERT_TRUE(other.Claim("m").ok());
  ASSERT_TRUE(other.Reset("m", 2, {}).ok());
  wire->skips_checks = true;
  EXPECT_EQ(owner.Append(2, {"late"}).code(), Code::kAborted);
  ASSERT_TRUE(other.Claim("m").ok());
  EXPECT_EQ(other.GetExtent("m").value(), Extent{});
}

TEST_F(NatsJournalTest, ReportsAMissingOrDamagedMessage) {
  const uint64_t record = log.Last(key, nats::Soon()).value().sequence;
  ASSERT_TRUE(other.Claim("m").ok());
  ASSERT_TRUE(log.Remove({record - 1, record}, nats::Soon()).ok());
  EXPECT_EQ(other.Read("m", 1, 100).status().code(), Code::kDataLoss);
  EXPECT_EQ(other.ReadSnapshotPart("m", 0).status().code(), Code::kDataLoss);
  nats::Message last = log.Last(key, nats::Soon()).value();
  last.body.back() ^= 1;
  ASSERT_TRUE(log.Publish(key, last.sequence, last.body, nats::Soon()).ok());
  EXPECT_EQ(other.Claim("m").code(), Code::kDataLoss);
}

TEST_F(NatsJournalTest, LoadsInFewRoundTrips) {
  const auto load = [&] {
    wire->round_trips = 0;
    nats::MarketLog heir(log, bucket, sweeper, "m");
    EXPECT_TRUE(heir.Claim().ok());
    EXPECT_EQ(heir.ReadSnapshotPart(0).value(), "first");
    return heir.Read(1, SIZE_MAX).value().size();
  };
  EXPECT_EQ(load(), 1);
  EXPECT_LE(wire->round_trips, 10);
  ASSERT_TRUE(other.Claim("m").ok());
  for (uint64_t index = 2; index <= 2000; ++index)
    ASSERT_TRUE(other.Append("m", index, {"x"}).ok());
  EXPECT_EQ(load(), 2000);
  EXPECT_LE(wire->round_trips, 300);
}

// As a replica with a damaged file does, a third of direct reads garble or skip a message.
TEST_F(NatsJournalTest, ReadsPastADamagedReplica) {
  Strings records = {"a"};
  for (uint64_t index = 2; index < 200; ++index)
    ASSERT_TRUE(owner.Append(index, {records.emplace_back(absl::StrCat(index))}).ok());
  std::mt19937 random(3);
  wire->on_direct_reply = [&](nats::Connection::Reply& reply, const std::string& subject) {
    uint64_t sequence = 0;
    if (random() % 3 != 0 || !absl::SimpleAtoi(reply.sequence, &sequence)) return;
    if (sequence % 7 == 0) reply.body.back() ^= 1;
    if (sequence % 7 != 3) return;
    const std::string next =
        absl::StrCat(R"({"seq":)", sequence + 1, R"(,"next_by_subj":"matcher.)", options.name,
                     ".journal.", key, R"("})");
    reply = wire->real().RequestAll(subject, {next}, milliseconds(2000))[0];
  };
  nats::MarketLog next_owner(log, bucket, sweeper, "m");
  ASSERT_TRUE(next_owner.Claim().ok());
  EXPECT_EQ(next_owner.Read(1, SIZE_MAX).value(), records);
  wire->on_direct_reply = nullptr;
}

TEST_F(NatsJournalTest, ReadsPastAReplicaThatMisnumbersItsMessages) {
  Strings records = {"a"};
  for (uint64_t index = 2; index < 60; ++index)
    ASSERT_TRUE(owner.Append(index, {records.emplace_back(absl::StrCat(index))}).ok());
  nats::MarketLog next_owner(log, bucket, sweeper, "m");
  ASSERT_TRUE(next_owner.Claim().ok());
  int replies = 0;
  wire->on_direct_reply = [&](nats::Connection::Reply& reply, const std::string&) {
    if (uint64_t sequence = 0; ++replies % 5 == 0 && absl::SimpleAtoi(reply.sequence, &sequence))
      reply.sequence = absl::StrCat(sequence + 1);
  };
  EXPECT_EQ(next_owner.Read(1, SIZE_MAX).value(), records);
  EXPECT_GT(replies, 5);
  wire->on_direct_reply = nullptr;
}

TEST_F(NatsJournalTest, KnowsBothCodesOfAConflict) {
  for (const char* code : {"10071", "10164"}) {
    wire->on_publish = [&](const auto&) -> Answer {
      return absl::StrCat(R"({"error":{"code":400,"err_code":)", code, "}}");
    };
    EXPECT_EQ(log.Publish(key, 1, "", nats::Soon()).status().code(), Code::kAborted);
  }
}

TEST_F(NatsJournalTest, ImportsWhollyOnceAndOverNothing) {
  const std::unique_ptr<Journal> source = NewMemoryJournal();
  for (const char* market : {"m", "n"}) {
    ASSERT_TRUE(source->Reset(market, 0, {"old"}).ok());
    ASSERT_TRUE(source->Append(market, 1, {"a", "b", "c"}).ok());
    ASSERT_TRUE(source->WriteSnapshotPart(market, {3, 0, true, "new"}).ok());
    ASSERT_TRUE(source->Trim(market, 2).ok());
  }
  EXPECT_EQ(store.import(*source, "m").status().code(), Code::kAlreadyExists);
  EXPECT_TRUE(owner.Confirm().ok());
  // A fence, a start, the records, the snapshot and an end.
  for (int sent = 1; sent < 5; ++sent) {
    int publishes = 0;
    wire->on_publish = [&](const auto& send) {
      return ++publishes <= sent ? send() : absl::InternalError("crashed");
    };
    EXPECT_FALSE(nats::MarketLog(log, bucket, sweeper, "n").Import(*source).ok());
    ASSERT_TRUE(other.Claim("n").ok());
    EXPECT_EQ(other.GetExtent("n").value(), Extent{});
  }
  EXPECT_TRUE(store.import(*source, "n").value());
  ASSERT_TRUE(other.Claim("n").ok());
  EXPECT_EQ(other.GetExtent("n").value(), (Extent{2, 3, 4, 1}));
  EXPECT_EQ(other.Read("n", 2, 100).value(), (Strings{"b", "c"}));
  EXPECT_EQ(other.ReadSnapshotPart("n", 0).value(), "new");
  ASSERT_TRUE(other.Append("n", 4, {"d"}).ok());
  EXPECT_FALSE(store.import(*source, "n").value());
  ASSERT_TRUE(source->Append("n", 4, {"e"}).ok());
  EXPECT_EQ(store.import(*source, "n").status().code(), Code::kAlreadyExists);
}

}  // namespace
}  // namespace matcher
