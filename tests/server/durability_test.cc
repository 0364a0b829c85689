// Commits, their failures, restarts, snapshots and retention.
#include <chrono>
#include <future>
#include <random>
#include <string>
#include <vector>

#include "tests/server/fixture.h"

namespace matcher {
namespace {

using DurabilityTest = ServerTest;
using Fault = FaultyJournal::Fault;

template <typename Call>
auto InBackground(Call call) {
  return std::async(std::launch::async, call);
}

template <typename T>
bool StillWaits(const std::future<T>& call) {
  return call.wait_for(std::chrono::milliseconds(50)) == std::future_status::timeout;
}

TEST_F(DurabilityTest, NothingShowsADecisionBeforeItIsDurable) {
  Start(kGreedy);
  journal->Stall();
  const std::string request = Buyer("ann") + "request_id: 'r'";
  auto arrival = InBackground([&] { return client->Arrive(request); });
  ASSERT_TRUE(Eventually([&] { return journal->commits == 2; }));
  auto repeat = InBackground([&] { return client->Arrive(request); });
  auto refusal = InBackground([&] { return client->Arrive(Buyer("ann")); });
  auto read = InBackground([&] { return client->GetStats(); });
  EXPECT_TRUE(client->Events().value().empty());
  EXPECT_TRUE(StillWaits(arrival) && StillWaits(repeat) && StillWaits(refusal) && StillWaits(read));
  journal->Resume();
  EXPECT_EQ(Show(arrival.get()), "token: 1");
  EXPECT_EQ(Show(repeat.get()), "token: 1");
  EXPECT_TRUE(Refused(refusal.get(), Code::kAlreadyExists, "ann"));
  EXPECT_TRUE(Has(read.get(), "buyers { waiting: 1 }"));
}

TEST_F(DurabilityTest, ABusyMarketRefusesAtOnceAndLeavesOthersAlone) {
  options.hosting.limits.calls_per_market = 1;
  Start(absl::StrCat(kGreedy, "name: 'other'"));
  Start(kGreedy);
  journal->Stall();
  auto arrival = InBackground([&] { return client->Arrive(Buyer("ann")); });
  ASSERT_TRUE(Eventually([&] { return journal->commits == 3; }));
  EXPECT_TRUE(Refused(client->Arrive(Buyer("bo")), Code::kResourceExhausted, "1 calls at once"));
  EXPECT_OK(client->GetStats("market: 'other'"));
  journal->Resume();
  EXPECT_OK(arrival.get());
  EXPECT_OK(client->Arrive(Buyer("bo")));
}

TEST(FailedCommitTest, AcknowledgesNothingAndARetryFindsOutWhatHappened) {
  for (const Fault fault : {Fault::kLosesWrites, Fault::kKeepsWritesButFails}) {
    TestServer host;
    host.Start(kGreedy);
    Client& client = *host.client;
    ASSERT_OK(client.Arrive(Seller("bo")));
    const auto watch = client.WatchEvents();
    v1::WatchEventsResponse page;
    ASSERT_TRUE(watch->Read(page));

    host.journal->Stall();
    const std::string request = Buyer("ann") + "request_id: 'r'";
    auto leader = InBackground([&] { return client.Arrive(request); });
    ASSERT_TRUE(Eventually([&] { return host.journal->commits == 3; }));
    auto follower = InBackground([&] { return client.Arrive(Buyer("cy")); });
    EXPECT_TRUE(StillWaits(follower));
    host.journal->fault = fault;
    host.journal->Resume();
    EXPECT_TRUE(Refused(leader.get(), Code::kUnavailable, "the disk is full"));
    EXPECT_TRUE(Refused(follower.get(), Code::kUnavailable, "the disk is full"));
    EXPECT_TRUE(Refused(client.GetStats(), Code::kUnavailable, "the disk is full"));
    EXPECT_FALSE(watch->Read(page));
    EXPECT_TRUE(Refused(watch->Finish(), Code::kUnavailable, "the disk is full"));
    EXPECT_FALSE(client.Serving());
    EXPECT_EQ(host.journal->commits, 3);
    EXPECT_EQ(host.warnings, 1);

    host.journal->fault = Fault::kNone;
    ASSERT_TRUE(Eventually([&] { return client.Serving(); }));
    EXPECT_EQ(client.GetStats()->last_sequence(), fault == Fault::kLosesWrites ? 1 : 3);
    EXPECT_TRUE(Has(client.Arrive(request), "token: 2 match { seller_id: 'bo' }"));
    EXPECT_EQ(client.Events("after_sequence: 1").value().size(), 2);
  }
}

TEST(FailedCommitTest, OfACreateOrADeleteIsSafeToRetry) {
  for (const Fault fault : {Fault::kLosesWrites, Fault::kKeepsWritesButFails}) {
    TestServer host;
    host.Start();
    const auto fail_then_retry = [&](auto call) {
      host.journal->fault = fault;
      EXPECT_TRUE(Refused(call(), Code::kUnavailable, "journal"));
      host.journal->fault = Fault::kNone;
      ASSERT_TRUE(Eventually([&] { return host.client->Serving(); }));
      EXPECT_OK(call());
    };
    fail_then_retry([&] {
      return host.client->CreateMarket(absl::StrCat("request_id: 'c' config {", kGreedy, "}"));
    });
    EXPECT_OK(host.client->Arrive(Buyer("ann")));
    fail_then_retry([&] { return host.client->DeleteMarket("request_id: 'd'"); });
    EXPECT_TRUE(Refused(host.client->GetStats(), Code::kNotFound, "default"));
  }
}

TEST_F(DurabilityTest, ASecondWriterOnTheJournalCannotCommitFromStaleState) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Seller("bo")));
  const auto second = Server::Start(options).value();
  EXPECT_TRUE(Client(*second).Arrive(Buyer("ann")).value().has_match());
  EXPECT_TRUE(Refused(client->Arrive(Buyer("cy")), Code::kUnavailable, "next index"));
}

TEST_F(DurabilityTest, ARestartExpiresWhoeverIsOverdueAndTakesTheNewConfig) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann", 10, "ttl { seconds: 5 }")));
  server.reset();
  now = 1100;
  Start(kGreedy);
  v1::WatchEventsResponse page;
  ASSERT_TRUE(client->WatchEvents("after_sequence: 1")->Read(page));
  EXPECT_TRUE(Has(page, "events { event_time { seconds: 1100 } expired { agent_id: 'ann' } }"));
  Start(absl::StrCat(kGreedy, "paused: true"));
  EXPECT_TRUE(Has(client->GetMarket(), "config { paused: true } last_sequence: 3"));
}

TEST_F(DurabilityTest, ARestartKeepsTheEventClockAndLeavesAnOpenBatchOpen) {
  Start(absl::StrCat("utility { surplus {} } policy { batch { window { seconds: 10 } } } ",
                     kEventClock));
  ASSERT_OK(client->Arrive(Buyer("ann") + Time(0)));
  ASSERT_OK(client->AdvanceTime(Time(4)));
  Start();
  EXPECT_TRUE(Has(client->GetMarket(), "market_time { seconds: 4 }"));
  ASSERT_OK(client->Arrive(Seller("dear", 5) + Time(10)));
  Start();
  ASSERT_OK(client->Arrive(Seller("cheap", 1) + Time(10)));
  ASSERT_OK(client->AdvanceTime(Time(10)));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"), "match { seller_id: 'cheap' }"));
}

TEST_F(DurabilityTest, DamageIsReportedAndNeverSkipped) {
  Start(kGreedy);
  for (const char* id : {"a", "b", "c"}) ASSERT_OK(client->Arrive(Buyer(id)));
  journal->damaged_index = 2;
  EXPECT_TRUE(Refused(client->Events(), Code::kDataLoss, "garbled"));
  server.reset();
  Start();
  EXPECT_TRUE(Refused(client->GetStats(), Code::kDataLoss, "market \"default\": record 2"));
}

TEST_F(DurabilityTest, AWatchThatResumesDoesNotSearchTheJournalAgain) {
  constexpr int kEvents = 600;
  Start(kGreedy);
  for (int i = 0; i < kEvents; ++i) ASSERT_OK(client->Arrive(Buyer(absl::StrCat(i))));
  const auto reads_after = [&](int sequence) {
    const int before = journal->reads;
    const auto events = client->Events(absl::StrCat("after_sequence: ", sequence)).value();
    EXPECT_EQ(events.size(), kEvents - sequence);
    EXPECT_EQ(events.front().sequence(), sequence + 1);
    return journal->reads - before;
  };
  EXPECT_GT(reads_after(590), 8);
  EXPECT_EQ(reads_after(590), 1);
  for (int i = 0; i < kEvents; ++i) reads_after(i * 7 % kEvents);  // More places than are kept.
}

TEST_F(DurabilityTest, RetentionTrimsBySizeThenByAgeOnceASnapshotIsWritten) {
  options.hosting.retention = {.seconds = 5000, .bytes = 20'000, .snapshot_bytes = 1000};
  journal->refuses_snapshots = true;
  Start(kGreedy);
  const auto visit = [&] {
    return client->Arrive(Buyer("ann", 1, "ttl {} metadata: '" + std::string(500, 'x') + "'"));
  };
  const auto first = [&] { return client->GetMarket().value().first_sequence(); };
  for (int i = 0; i < 100; ++i) ASSERT_OK(visit());
  ASSERT_TRUE(Eventually([&] { return warnings > 0; }));
  EXPECT_EQ(first(), 1);
  journal->refuses_snapshots = false;
  ASSERT_TRUE(Eventually([&] { return first() > 1; }));
  ASSERT_OK(visit());
  ASSERT_TRUE(Eventually([&] { return first() > 160; }));  // A visit is two events and 1.1 KB.

  Start();
  const uint64_t oldest = first();
  EXPECT_LT(oldest, 180);
  EXPECT_TRUE(Refused(client->Events(absl::StrCat("after_sequence: ", oldest - 2)),
                      Code::kOutOfRange, absl::StrCat("the oldest is ", oldest)));
  EXPECT_EQ(client->Events(absl::StrCat("after_sequence: ", oldest - 1)).value().size(),
            203 - oldest);
  now = 6001;
  ASSERT_TRUE(Eventually([&] { return first() == 203; }));
  Start();
  EXPECT_TRUE(Has(client->GetStats(), "buyers { expired: 101 } last_sequence: 202"));
}

TEST_F(DurabilityTest, ASnapshotSpansParts) {
  options.hosting.retention = {.bytes = 0, .snapshot_bytes = 1'000'000};
  Start(kGreedy);
  auto giant = Parse<v1::ArriveRequest>(Buyer("giant"));
  for (int i = 0; i < 3000; ++i) giant.mutable_agent()->add_excludes(std::string(256, 'x'));
  ASSERT_OK(client->Arrive(giant));
  for (int i = 0; i < 100; ++i)
    ASSERT_OK(
        client->Arrive(Buyer(absl::StrCat(i), 1, "metadata: '" + std::string(4000, 'x') + "'")));
  ASSERT_TRUE(Eventually([&] { return journal->GetExtent("default")->first_index > 1; }));
  EXPECT_GT(journal->GetExtent("default")->snapshot_parts, 4);
  const std::string before = client->ListAgents()->SerializeAsString();
  Start();
  EXPECT_TRUE(client->ListAgents()->SerializeAsString() == before);
  EXPECT_TRUE(Has(client->GetStats(), "buyers { waiting: 101 }"));
}

// One random call, of the same kind for the same seed. Seeds repeat, and so do request ids.
std::string RandomCall(Client& client, const std::string& config, int seed,
                       uint64_t last_sequence) {
  std::mt19937 random(seed);
  const auto id = [&] { return absl::StrCat("a", random() % 12); };
  const std::string write =
      absl::StrCat(" request_id: '", seed, "' event_time { seconds: ", 1'700'000'000 + seed,
                   " nanos: ", random() % 1'000'000'000, " } ");
  std::string more = absl::StrCat("agent_class: 'c", random() % 2,
                                  "' ttl { seconds: ", random() % 40, " nanos: 1 } ");
  if (config.find("scores") != std::string::npos) {
    for (int i = 0; i < 12; i += 1 + static_cast<int>(random() % 2))
      absl::StrAppend(&more, "scores { agent_id: 'a", i, "' utility: ", random() % 9, " } ");
  }
  const auto agent = random() % 2 == 0 ? Buyer : Seller;
  const auto value = static_cast<double>(random() % 10);
  switch (random() % 12) {
    case 0:
      return Show(client.Withdraw("agent_id: '" + id() + "'" + write));
    case 1:
      return Show(client.UpdateAgent(agent(id(), value, more) + write));
    case 2:
    case 3:
      return Show(client.DeclineMatch(
          absl::StrCat("match_id: ", last_sequence,
                       " return_buyer: true return_seller: ", random() % 2, write)));
    case 4:
      return Show(client.AdvanceTime(write));
    case 5:
      return Show(
          client.UpdateMarket(absl::StrCat("config { ", config, " min_utility: ", random() % 2,
                                           " request_window { seconds: 90 } }", write)));
    case 6:
      return Show(client.GetAgent("agent_id: '" + id() + "'")) + Show(client.ListAgents());
    default:
      return Show(client.Arrive(agent(id(), value, more) + write));
  }
}

TEST(RestartTest, LeavesOpenABatchThatTheClockHasJustReached) {
  TestServer test;
  test.Start(absl::StrCat("utility { surplus {} } policy { batch { window { seconds: 10 } } } ",
                          kEventClock));
  EXPECT_OK(test.client->Arrive(Time(100) + Buyer("ann", 10)));
  EXPECT_OK(test.client->Arrive(Time(100) + Seller("dear", 5)));
  EXPECT_OK(test.client->Arrive(Time(100) + Seller("gone", 0, "ttl { seconds: 5 }")));
  EXPECT_OK(test.client->Withdraw(Time(110) + "agent_id: 'gone'"));  // Too late.
  test.Start();
  EXPECT_EQ(test.client->GetMarket("")->market_time().seconds(), 110);
  EXPECT_OK(test.client->Arrive(Time(110) + Seller("cheap", 1)));
  EXPECT_OK(test.client->AdvanceTime(Time(110)));
  EXPECT_EQ(test.client->GetAgent("agent_id: 'ann'")->match().seller_id(), "cheap");
}

TEST(RestartTest, IsInvisibleToCallers) {
  for (const char* rules : {"utility { scores {} } policy { utility_threshold { buyer: 4 } } ",
                            "utility { surplus {} } policy { batch { window { seconds: 3 } } } ",
                            "utility { surplus {} } policy { last_call { threshold: 4 "
                            "last_threshold: 0 lead_time { seconds: 5 } } } "}) {
    const std::string config = absl::StrCat(rules, kEventClock);
    TestServer steady;
    TestServer restarted;
    restarted.options.hosting.retention.snapshot_bytes = 3000;
    steady.Start(config);
    restarted.Start(config);
    std::mt19937 random(7);
    for (int step = 0; step < 400; ++step) {
      if (step % 20 == 19) {
        restarted.Start();
        ASSERT_OK(restarted.client->GetStats());  // Or the clock's next move could be downtime.
      }
      steady.now = restarted.now = 1000 + step;
      const int seed = random() % 8 == 0 ? step / 2 + step / 3 : step;
      const uint64_t last = steady.client->GetStats()->last_sequence();
      ASSERT_EQ(RandomCall(*restarted.client, config, seed, last),
                RandomCall(*steady.client, config, seed, last))
          << rules << "at step " << step;
    }
    EXPECT_GT(restarted.journal->GetExtent("default")->snapshot_index, 1);
    EXPECT_GT(steady.client->GetStats()->buyers().matched(), 5);
    EXPECT_EQ(Show(restarted.client->GetStats()), Show(steady.client->GetStats()));
    const auto history = [](Client& client) {
      std::string text;
      const std::vector<v1::Event> events = client.Events("include_scores: true").value();
      for (const v1::Event& event : events) text += event.ShortDebugString() + "\n";
      return text;
    };
    EXPECT_EQ(history(*restarted.client), history(*steady.client));
  }
}

}  // namespace
}  // namespace matcher
