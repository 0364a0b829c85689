// ArriveStream and WatchEvents.
#include <atomic>
#include <chrono>
#include <ctime>
#include <memory>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "matcher/market.h"
#include "proto/convert/agents.h"
#include "proto/convert/config.h"
#include "proto/convert/events.h"
#include "tests/server/fixture.h"

namespace matcher {
namespace {

using StreamsTest = ServerTest;
using Item = v1::ArriveStreamRequest;

std::vector<v1::ArriveStreamResponse> Stream(Client& client, const std::vector<Item>& items) {
  const std::unique_ptr<ArrivalStream> stream = client.ArriveStream();
  std::thread writer([&] {
    for (const Item& item : items) stream->Write(item);
    stream->WritesDone();
  });
  std::vector<v1::ArriveStreamResponse> answers;
  for (v1::ArriveStreamResponse answer; stream->Read(answer);) answers.push_back(answer);
  writer.join();
  EXPECT_EQ(stream->Finish(), absl::OkStatus());
  return answers;
}

std::vector<Item> Buyers(int count, size_t metadata_bytes = 0) {
  std::vector<Item> items(count, Parse<Item>(Buyer("")));
  for (int i = 0; i < count; ++i) {
    items[i].mutable_agent()->set_id(absl::StrCat(i));
    items[i].mutable_agent()->set_metadata(std::string(metadata_bytes, 'x'));
  }
  return items;
}

v1::Event NextEvent(Watch& watch) {
  v1::WatchEventsResponse page;
  if (!watch.Read(page) || page.events_size() != 1) return {};
  return page.events(0);
}

// Gives the sequence that it reached, and stops early at a gap.
uint64_t ReadThrough(Watch& watch, uint64_t after, uint64_t last) {
  for (v1::WatchEventsResponse page; after < last && watch.Read(page);) {
    for (const v1::Event& event : page.events()) {
      if (event.sequence() != after + 1) return after;
      ++after;
    }
  }
  return after;
}

absl::Status End(Watch& watch) {
  for (v1::WatchEventsResponse page; watch.Read(page);) {
  }
  return watch.Finish();
}

TEST_F(StreamsTest, AStreamDecidesAsTheLibraryDoes) {
  const std::string config = absl::StrCat(
      "utility { dot {} } policy { utility_threshold { buyer: 1 } } default_ttl { seconds: 40 } ",
      kEventClock);
  Start(config);
  Market market = Market::Create(FromProto(Parse<v1::MarketConfig>(config)).value()).value();
  std::mt19937 random(1);
  std::vector<Item> items(6000);
  std::vector<Event> events;
  std::vector<uint64_t> match_ids;
  for (size_t i = 0; i < items.size(); ++i) {
    Agent agent{
        .id = absl::StrCat(i), .side = kSides[random() % 2], .features = std::vector<float>(4)};
    for (float& feature : agent.features)
      feature = std::uniform_real_distribution<float>(-1, 1)(random);
    ToProto(agent, items[i].mutable_agent());
    items[i].mutable_event_time()->set_seconds(static_cast<int64_t>(i));
    ASSERT_TRUE(market.Arrive(agent, static_cast<double>(i), events).ok());
    match_ids.push_back(std::holds_alternative<Matched>(events.back().what) ? events.back().sequence
                                                                            : 0);
  }
  std::vector<uint64_t> answered;
  for (const auto& answer : Stream(*client, items)) answered.push_back(answer.match().id());
  EXPECT_EQ(answered, match_ids);
  EXPECT_GT(market.stats().sides.buyer.matched, 500);

  const std::vector<v1::Event> watched = client->Events().value();
  ASSERT_EQ(watched.size(), events.size());
  Market rebuilt = Market::Create(market.config()).value();
  for (size_t i = 0; i < events.size(); ++i) {
    v1::Event expected;
    ToProto(events[i], &expected);
    ASSERT_EQ(watched[i].SerializeAsString(), expected.SerializeAsString());
    ASSERT_EQ(rebuilt.Apply(FromProto(watched[i]).value()), absl::OkStatus());
  }
  EXPECT_EQ(rebuilt.stats(), market.stats());
}

TEST_F(StreamsTest, EachItemHasItsOwnStatusAndSharesRequestIdsWithArrive) {
  Start(kGreedy);
  const std::string first = Buyer("ann") + "request_id: 'r1'";
  const std::string last = Seller("bo") + "request_id: 'r2'";
  ASSERT_OK(client->Arrive(first));
  const auto answers = Stream(*client, {Parse<Item>(first), Parse<Item>(Buyer("ann")),
                                        Parse<Item>("market: 'none'"), Item(), Parse<Item>(last)});
  ASSERT_EQ(answers.size(), 5);
  EXPECT_EQ(OneLine(answers[0]), "token: 1 status { } request_id: \"r1\"");
  EXPECT_TRUE(Has(answers[1], "status { code: 6 }"));
  EXPECT_TRUE(Has(answers[2], "status { code: 5 }"));
  EXPECT_TRUE(Has(answers[3], "status { code: 3 message: 'agent is missing' }"));
  EXPECT_TRUE(Has(answers[4], "match { id: 3 }"));
  EXPECT_TRUE(Has(client->Arrive(last), "token: 2 match { id: 3 }"));
}

TEST_F(StreamsTest, AGarbledItemIsNotTakenForTheEnd) {
  Start(kGreedy);
  EXPECT_TRUE(Refused(client->Exchange("/matcher.v1.MatcherService/ArriveStream", "\xff"),
                      Code::kInvalidArgument, "ArriveStreamRequest"));
}

TEST_F(StreamsTest, AStreamSharesCommitsAndRunsAheadByAtMostItsWindow) {
  std::atomic<int> clock_reads = 0;  // Each decision reads the clock.
  options.hosting.clock = [&] { return ++clock_reads, 1000.0; };
  Start(kGreedy);
  journal->Stall();
  std::thread release([&] {
    EXPECT_TRUE(Eventually([&] { return clock_reads > 4096; }));
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    EXPECT_LT(clock_reads, 4096 + 200);
    EXPECT_EQ(journal->commits, 2);
    journal->Resume();
  });
  EXPECT_EQ(Stream(*client, Buyers(5000)).back().token(), 5000);
  release.join();
  EXPECT_LT(journal->commits, 1000);
  server.reset();
}

TEST_F(StreamsTest, ALoneItemDoesNotWaitForOthers) {
  if (OverHttp()) GTEST_SKIP() << "it needs a full-duplex stream";
  Start(kGreedy);
  const std::unique_ptr<ArrivalStream> stream = client->ArriveStream();
  for (uint64_t token = 1; const Item& item : Buyers(70)) {
    stream->Write(item);
    v1::ArriveStreamResponse answer;
    ASSERT_TRUE(stream->Read(answer));
    EXPECT_EQ(answer.token(), token++);
  }
  stream->WritesDone();
  EXPECT_EQ(stream->Finish(), absl::OkStatus());
}

TEST_F(StreamsTest, AnItemWhoseCommitFailsShowsNothingThatWasDecided) {
  Start(kGreedy);
  journal->fault = FaultyJournal::Fault::kLosesWrites;
  std::vector<Item> items = Buyers(200);
  for (Item& item : items) item.set_request_id("r" + item.agent().id());
  const auto answers = Stream(*client, items);
  ASSERT_EQ(answers.size(), items.size());
  for (size_t i = 0; i < items.size(); ++i) {
    EXPECT_EQ(answers[i].status().code(), static_cast<int>(Code::kUnavailable));
    EXPECT_EQ(answers[i].request_id(), items[i].request_id());
    EXPECT_EQ(answers[i].token(), 0);
  }
}

TEST_F(StreamsTest, RefusesStreamsAndWatchersPastTheirLimitsUntilOneLeaves) {
  if (OverHttp()) GTEST_SKIP() << "it needs a full-duplex stream";
  options.hosting.limits.arrival_streams = options.hosting.limits.watchers = 1;
  Start(kGreedy);
  auto stream = client->ArriveStream();
  auto watch = client->WatchEvents();
  v1::ArriveStreamResponse answer;
  ASSERT_TRUE(stream->Write(Buyers(1)[0]) && stream->Read(answer));
  ASSERT_EQ(NextEvent(*watch).sequence(), 1);
  const auto another_stream = [&] {
    return client->Exchange("/matcher.v1.MatcherService/ArriveStream", "");
  };
  EXPECT_TRUE(Refused(another_stream(), Code::kResourceExhausted, "1 arrival streams"));
  EXPECT_TRUE(Refused(client->Events(), Code::kResourceExhausted, "1 watchers"));
  stream.reset();
  watch.reset();
  EXPECT_TRUE(Eventually([&] { return another_stream().ok() && client->Events().ok(); }));
}

TEST_F(StreamsTest, AWatchResumesAnywhere) {
  Start(kGreedy);
  for (int i = 0; i < 5; ++i)
    ASSERT_OK(client->Arrive(absl::StrCat(Seller("s", 99, "ttl {}"), "request_id: '", i, "'")));
  client->Withdraw("agent_id: 'nobody' request_id: 'a record with no event'").IgnoreError();
  Stream(*client, Buyers(190, 4000));
  for (uint64_t after : {0, 1, 2, 9, 10, 11, 70, 140, 199, 200}) {
    const std::vector<v1::Event> events =
        client->Events(absl::StrCat("after_sequence: ", after)).value();
    ASSERT_EQ(events.size(), 200 - after);
    for (const v1::Event& event : events) ASSERT_EQ(event.sequence(), ++after);
  }
  EXPECT_TRUE(Refused(client->Events("after_sequence: 201"), Code::kOutOfRange, "after_sequence"));
  EXPECT_TRUE(Refused(client->Events("market: 'none'"), Code::kNotFound, "none"));
}

TEST_F(StreamsTest, SendsScoresOnlyOnRequest) {
  Start("utility { scores {} } policy { greedy {} } paused: true");
  auto seller = Parse<v1::ArriveRequest>(Seller("bo", 1, "scores { agent_id: 'gone' }"));
  std::vector<Item> buyers = Buyers(1500);
  for (Item& buyer : buyers) {
    buyer.mutable_agent()->mutable_id()->resize(256, '.');
    seller.mutable_agent()->add_scores()->set_agent_id(buyer.agent().id());
  }
  Stream(*client, buyers);
  EXPECT_TRUE(Has(client->Arrive(seller), "ignored_scores: 'gone'"));
  Start();  // The event is larger than a record.
  EXPECT_EQ(client->Events("after_sequence: 1500").value().at(0).arrived().scores_size(), 0);
  EXPECT_EQ(client->Events("after_sequence: 1500 include_scores: true")
                .value()
                .at(0)
                .arrived()
                .scores_size(),
            1500);
}

TEST_F(StreamsTest, AStalledWatcherHoldsUpNobodyAndMissesNothing) {
  Start(kGreedy);
  Client slow(*server);
  const auto stalled = slow.WatchEvents();
  const auto prompt = client->WatchEvents();
  EXPECT_EQ(Stream(*client, Buyers(3000, 4096)).size(), 3000);
  EXPECT_EQ(ReadThrough(*prompt, 0, 3000), 3000);
  EXPECT_EQ(ReadThrough(*stalled, 0, 3000), 3000);
}

TEST_F(StreamsTest, WatchersTakeNoThreads) {
  options.hosting.limits.threads = 32;
  Start(kGreedy);
  std::vector<std::unique_ptr<Watch>> watches(1000);
  for (auto& watch : watches) watch = client->WatchEvents();
  ASSERT_OK(client->Arrive(Buyer("ann")));
  for (auto& watch : watches) ASSERT_EQ(NextEvent(*watch).sequence(), 1);
}

TEST_F(StreamsTest, DeadlinesBatchesAndLastCallsFireWithNoTraffic) {
  const std::pair<const char*, const char*> cases[] = {
      {"utility_threshold { buyer: 99 }", "event_time { seconds: 30 } expired { agent_id: 'ann' }"},
      {"batch { window { seconds: 7 } }",
       "event_time { seconds: 7 } matched { cause: MATCH_CAUSE_BATCH }"},
      {"last_call { threshold: 99 last_threshold: 0 lead_time { seconds: 4 } }",
       "event_time { seconds: 26 } matched { cause: MATCH_CAUSE_LAST_CALL }"}};
  for (const auto& [policy, expected] : cases) {
    TestServer host;
    host.now = 0;
    host.Start(absl::StrCat("utility { surplus {} } policy { ", policy, " }"));
    ASSERT_OK(host.client->Arrive(Seller("bo", 1, "ttl { seconds: 500 }")));
    ASSERT_OK(host.client->Arrive(Buyer("ann", 10, "ttl { seconds: 30 }")));
    const auto watch = host.client->WatchEvents("after_sequence: 2");
    host.now = 30;
    EXPECT_TRUE(Has(NextEvent(*watch), expected));
  }
}

TEST_F(StreamsTest, RunsOnTheSystemsClockByDefault) {
  options.hosting = {};
  options.journal = nullptr;
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann", 10, "ttl { nanos: 20000000 }")));
  const v1::Event expiry = NextEvent(*client->WatchEvents("after_sequence: 1"));
  EXPECT_TRUE(expiry.has_expired());
  EXPECT_NEAR(expiry.event_time().seconds(), std::time(nullptr), 60);
}

TEST_F(StreamsTest, AWatchEndsWithItsMarket) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann")));
  const auto watch = client->WatchEvents();
  ASSERT_EQ(NextEvent(*watch).sequence(), 1);
  ASSERT_OK(client->DeleteMarket());
  EXPECT_TRUE(Refused(End(*watch), Code::kNotFound, "default"));
}

TEST_F(StreamsTest, AWatchDoesNotResumeOnAnotherMarketOfTheName) {
  Start(kGreedy);
  Stream(*client, Buyers(3));
  const uint64_t old_id = client->GetMarket().value().market_id();
  const auto watch = client->WatchEvents();
  v1::WatchEventsResponse page;
  ASSERT_TRUE(watch->Read(page));
  EXPECT_EQ(page.market_id(), old_id);
  ASSERT_OK(client->DeleteMarket());
  EXPECT_TRUE(Refused(End(*watch), Code::kNotFound, "default"));
  ASSERT_OK(client->CreateMarket(absl::StrCat("config { ", kGreedy, " }")));
  Stream(*client, Buyers(5));
  const auto resume = [&](uint64_t after, uint64_t market_id) {
    return client->Events(absl::StrCat("after_sequence: ", after, " market_id: ", market_id));
  };

  // With no id, the sequence gives it away: even one that it had not got to, until others watch.
  EXPECT_TRUE(Refused(resume(2, 0), Code::kOutOfRange, "deleted"));
  EXPECT_EQ(resume(0, 0).value().size(), 5);
  EXPECT_TRUE(Refused(resume(3, 0), Code::kOutOfRange, "deleted"));
  EXPECT_EQ(resume(4, 0).value().size(), 1);

  const uint64_t new_id = client->GetMarket().value().market_id();
  EXPECT_EQ(resume(3, new_id).value().size(), 2);
  Start();
  EXPECT_TRUE(Refused(resume(3, old_id), Code::kNotFound, "deleted"));
  EXPECT_EQ(resume(3, new_id).value().size(), 2);
}

TEST_F(StreamsTest, AWatchThatCannotHaveItsMemoryEndsAlone) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann")));
  const auto other = client->WatchEvents("after_sequence: 1");
  journal->starves_reads = true;
  EXPECT_TRUE(Refused(client->Events(), Code::kUnavailable, "out of memory"));
  journal->starves_reads = false;
  ASSERT_OK(client->Arrive(Buyer("bea")));
  EXPECT_EQ(NextEvent(*other).sequence(), 2);
}

TEST_F(StreamsTest, ShutdownAnswersWhatItHasTaken) {
  if (OverHttp()) GTEST_SKIP() << "it needs a full-duplex stream";
  options.drain_seconds = 30;
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Seller("bo")));
  const auto watch = client->WatchEvents();
  ASSERT_EQ(NextEvent(*watch).sequence(), 1);
  const auto stream = client->ArriveStream();
  journal->Stall();
  stream->Write(Parse<Item>(Buyer("ann")));
  ASSERT_TRUE(Eventually([&] { return journal->commits == 3; }));
  const std::jthread shutdown([&] { server->Shutdown(); });
  EXPECT_TRUE(Refused(End(*watch), Code::kUnavailable, "shutting down"));
  stream->Write(Parse<Item>(Buyer("too late")));
  journal->Resume();
  v1::ArriveStreamResponse answer;
  EXPECT_TRUE(stream->Read(answer) && answer.has_match());
  EXPECT_FALSE(stream->Read(answer));
  EXPECT_TRUE(Refused(stream->Finish(), Code::kUnavailable, "shutting down"));
  client.reset();
}

}  // namespace
}  // namespace matcher
