// Downtime, clocks that jump, and times that callers get wrong.
#include <string>
#include <vector>

#include "tests/server/fixture.h"

namespace matcher {
namespace {

using ClocksTest = ServerTest;

constexpr int kDay = 24 * 3600;
constexpr char kOffers[] = "offer { timeout { seconds: 15 } retry_after { seconds: 30 } } ";

std::string Ttl(int seconds) { return absl::StrCat("ttl { seconds: ", seconds, " }"); }

std::string Observed(int64_t seconds) {
  return absl::StrCat(" observed_time { seconds: ", seconds, " } ");
}

int64_t MarketSeconds(Client& client) { return client.GetMarket()->market_time().seconds(); }

TEST(DowntimeTest, WhatCameDueHappensOnceAtThePresent) {
  for (const bool frozen : {false, true}) {
    TestServer host;
    host.options.hosting.longest_stall = 2;
    host.Start(absl::StrCat(kGreedy, kOffers));
    for (int i = 0; i < 20; ++i) {
      ASSERT_OK(host.client->Arrive(Seller(absl::StrCat("s", i))));
      ASSERT_OK(host.client->Arrive(Buyer(absl::StrCat("b", i))));
    }
    ASSERT_OK(host.client->Arrive(Buyer("hurried", 10, Ttl(60))));
    if (!frozen) host.server.reset();
    host.now += 360;
    if (!frozen) host.Start();

    EXPECT_TRUE(Has(host.client->GetStats(), "timed_out_offers: 20 buyers { expired: 1 }"));
    const std::vector<v1::Event> events = host.client->Events("after_sequence: 61").value();
    EXPECT_LE(events.size(), 1 + 20 + 20);
    for (const v1::Event& event : events) {
      EXPECT_TRUE(Has(event, "event_time { seconds: 1360 } after_downtime: true"));
      if (!event.has_matched()) continue;
      EXPECT_TRUE(Has(event.matched(), "offer { deadline { seconds: 1375 } }"));
      EXPECT_NE(event.matched().buyer_id(), "hurried");
    }
  }
}

TEST_F(ClocksTest, AMissedBatchRunsAtThePresentWithoutThoseWhoExpired) {
  Start("utility { surplus {} } policy { batch { window { seconds: 10 } } }");
  ASSERT_OK(client->Arrive(Seller("bo")));
  ASSERT_OK(client->Arrive(Buyer("gone", 20, Ttl(30))));
  ASSERT_OK(client->Arrive(Buyer("ann")));
  server.reset();
  now += 95;
  Start();
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'bo'"),
                  "match { buyer_id: 'ann' match_time { seconds: 1095 } }"));
}

TEST_F(ClocksTest, AWaveOfExpiriesTakesManyCommitsAndSurvivesARestart) {
  Start(kGreedy);
  for (int i = 0; i < 2500; ++i) ASSERT_OK(client->Arrive(Buyer(absl::StrCat(i), 10, Ttl(60))));
  server.reset();
  now += 100;
  const int commits = journal->commits;
  for (int start = 0; start < 2; ++start) {
    Start();
    EXPECT_TRUE(Has(client->GetStats(), "buyers { expired: 2500 } last_sequence: 5000"));
  }
  EXPECT_GT(journal->commits - commits, 1);
}

TEST_F(ClocksTest, TheRequestWindowCountsOnlyTimeThatWasServed) {
  for (const uint64_t snapshot_bytes : {uint64_t{0}, UINT64_MAX}) {
    options.hosting.retention.snapshot_bytes = snapshot_bytes;
    Start(kGreedy);
    const std::string id = absl::StrCat("r", snapshot_bytes);
    const std::string request = Buyer(id) + "request_id: '" + id + "'";
    for (const char* seller : {"s", "t"}) ASSERT_OK(client->Arrive(Seller(seller + id)));
    const std::string first = Show(client->Arrive(request));
    for (int served = 0; served < 550; served += 250) {
      EXPECT_EQ(Show(client->Arrive(request)), first);
      now += served < 500 ? 250 : 99;
      ASSERT_OK(client->Arrive(Seller(absl::StrCat("dear", id, served), 99)));
      server.reset();
      now += 660;
      Start();
    }
    EXPECT_EQ(Show(client->Arrive(request)), first);
    EXPECT_TRUE(Has(client->GetAgent("agent_id: '" + id + "'"), "state: AGENT_STATE_MATCHED"));
    now += 1;
    EXPECT_NE(Show(client->Arrive(request)), first);
  }
}

TEST_F(ClocksTest, TimeInWhichAMarketWasServedInSilenceCountsAfterARestartToo) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann") + "request_id: 'r'"));
  now += 600;
  ASSERT_OK(client->GetStats());
  Start();
  EXPECT_OK(client->Arrive(Buyer("bo") + "request_id: 'r'"));
}

TEST_F(ClocksTest, AJumpIsLoggedExpiresNobodyAndStopsNoTimer) {
  Start(kGreedy);
  for (const double jump : {3600, -3600}) {
    const int64_t start = MarketSeconds(*client);
    const int warned = warnings;
    ASSERT_OK(client->Arrive(Buyer("ann", 10, Ttl(10))));
    wall_clock_error = jump;
    ASSERT_TRUE(Eventually([&] { return warnings == warned + 1; }));
    now += 9;
    EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"), "state: AGENT_STATE_WAITING"));
    wall_clock_error = 0;
    ASSERT_TRUE(Eventually([&] { return warnings == warned + 2; }));
    now += 1;
    EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"), "state: AGENT_STATE_EXPIRED"));
    EXPECT_EQ(MarketSeconds(*client), start + 10);
  }
}

TEST_F(ClocksTest, ALastingJumpIsNoDowntimeAtTheNextStartAndIsMadeUpSlowly) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann", 10, Ttl(600))));
  wall_clock_error = 3600;
  ASSERT_TRUE(Eventually([&] { return warnings == 1; }));
  EXPECT_EQ(MarketSeconds(*client), 1000);
  server.reset();
  now += 20;
  Start();
  EXPECT_EQ(MarketSeconds(*client), 1020);
  now += 500;
  EXPECT_EQ(MarketSeconds(*client), 1525);
  EXPECT_TRUE(Has(client->Withdraw("agent_id: 'ann'"), "state: AGENT_STATE_WITHDRAWN"));
  now += 100;  // With nobody left, it can catch up at once.
  EXPECT_TRUE(Eventually([&] { return MarketSeconds(*client) == 1620 + 3600; }));
}

TEST_F(ClocksTest, AMarketThatLagsTheDateTakesObservationsOfToday) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann")));
  wall_clock_error = 3 * kDay;
  ASSERT_TRUE(Eventually([&] { return warnings == 1; }));
  const auto seen_at = [&](int seconds) {
    return client->UpdateAgent(absl::StrCat(
        "agent { id: 'ann' value: 3 } update_mask { paths: 'value' } observed_time { seconds: ",
        seconds, " }"));
  };
  EXPECT_OK(seen_at(1000 + 3 * kDay));
  EXPECT_TRUE(Has(seen_at(999 + 3 * kDay), "ignored: true"));
  EXPECT_TRUE(Refused(seen_at(1001 + 4 * kDay), Code::kInvalidArgument, "more than a day ahead"));
}

TEST_F(ClocksTest, AResumptionThatIsCutShortStillServesThoseWhoAreOverdue) {
  Start(
      "utility { surplus {} } policy { utility_threshold { buyer: 100 } } "
      "max_wait { seconds: 50 }");
  for (int i = 0; i < 1100; ++i)
    ASSERT_OK(client->Arrive(Buyer(absl::StrCat("b", i), 10, Ttl(10))));
  ASSERT_OK(client->Arrive(Buyer("ann")));
  ASSERT_OK(client->Arrive(Seller("sam")));
  server.reset();
  now += 100;
  journal->lost_commit = journal->commits + 2;  // The first holds only expiries.
  Start();
  ASSERT_TRUE(Eventually([&] { return journal->commits >= journal->lost_commit; }));
  Start();
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"), "state: AGENT_STATE_MATCHED"));
}

TEST_F(ClocksTest, TimersRunAfterAStartWithAnEarlierClock) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann", 10, Ttl(10))));
  server.reset();
  wall_clock_error = -900;
  Start();
  EXPECT_EQ(MarketSeconds(*client), 1000);
  now += 11;
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'ann'"), "state: AGENT_STATE_EXPIRED"));
}

TEST_F(ClocksTest, AnEventTimeFarAheadIsRefused) {
  Start(absl::StrCat(kGreedy, kEventClock));
  ASSERT_OK(client->Arrive(Buyer("first", 10, Ttl(2 * kDay)) + Time(5 * kDay)));
  const std::string late = Time(6 * kDay + 1);
  for (const absl::Status& status :
       {client->Arrive(Buyer("ann") + late).status(),
        client->Withdraw("agent_id: 'first'" + late).status(),
        client->UpdateAgent("agent { id: 'first' }" + late).status(),
        client->DeclineMatch("match_id: 1" + late).status(),
        client->UpdateMarket(absl::StrCat("config {", kGreedy, kEventClock, "}", late)).status()})
    EXPECT_TRUE(Refused(status, Code::kInvalidArgument, "more than a day ahead"));
  EXPECT_EQ(MarketSeconds(*client), 5 * kDay);
  EXPECT_OK(client->Arrive(Buyer("ann") + Time(6 * kDay)));
  EXPECT_OK(client->AdvanceTime(Time(20 * kDay)));
  now = 30 * kDay;  // A market that was quiet for long.
  EXPECT_OK(client->Arrive(Buyer("bo") + Time(31 * kDay)));
}

TEST_F(ClocksTest, AnObservedTimeOrdersUpdatesAndNeverSilencesAHeartbeat) {
  Start(kGreedy);
  EXPECT_TRUE(Refused(client->Arrive(Seller("bo") + Observed(1001 + kDay)), Code::kInvalidArgument,
                      "observed_time"));
  ASSERT_OK(client->Arrive(Seller("bo", 1, Ttl(30)) + Observed(990)));
  EXPECT_TRUE(Refused(client->UpdateAgent("agent { id: 'bo' }" + Observed(1001 + kDay)),
                      Code::kInvalidArgument, "observed_time"));
  now += 20;
  EXPECT_TRUE(Has(client->UpdateAgent(Seller("bo", 7, Ttl(30)) + Observed(989)), "ignored: true"));
  Start();
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'bo'"),
                  "visit { agent { value: 1 } deadline { seconds: 1050 } "
                  "observed_time { seconds: 990 } }"));
  EXPECT_EQ(Show(client->UpdateAgent(Seller("bo", 7) + Observed(990))), "token: 1");
}

TEST_F(ClocksTest, AQuietMarketForgetsItsEventsAndThenItsDepartures) {
  options.hosting.retention.seconds = 100;
  Start(kGreedy);
  const auto holds = [&](const std::string& text) {
    const Journal::Extent extent = journal->GetExtent("default").value();
    std::string bytes;
    for (uint64_t part = 0; part < extent.snapshot_parts; ++part)
      bytes += journal->ReadSnapshotPart("default", part).value_or(text);
    const auto records = journal->Read("default", extent.first_index, SIZE_MAX);
    for (const std::string& record : records.value_or(std::vector{text})) bytes += record;
    return bytes.find(text) != std::string::npos;
  };
  ASSERT_OK(client->Arrive(Buyer("ann", 10, "metadata: 'private'") + "request_id: 'r'"));
  ASSERT_OK(client->Arrive(Seller("bo")));
  ASSERT_OK(client->Arrive(Seller("stays", 1, "metadata: 'waiting'")));
  now += 99;
  EXPECT_TRUE(Eventually([&] { return journal->GetExtent("default")->snapshot_index > 1; }));
  EXPECT_EQ(client->GetMarket()->first_sequence(), 1);
  now += 2;
  EXPECT_TRUE(Eventually([&] { return client->GetMarket()->first_sequence() == 5; }));
  now += 500;
  EXPECT_TRUE(Eventually([&] { return !holds("private"); }));
  EXPECT_TRUE(holds("waiting"));
}

}  // namespace
}  // namespace matcher
