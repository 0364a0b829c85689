// Every later version must read the folders format1/ to format3/ as their writers did.
// A new format gets a new sample: run this test with MATCHER_NEW_SAMPLE set to a folder.
#include <cstdlib>
#include <filesystem>
#include <set>
#include <sstream>

#include "google/protobuf/text_format.h"
#include "tests/server/disk_server.h"

namespace matcher {
namespace {

using google::protobuf::Message;

constexpr char kDispatch[] = "market: 'dispatch' ";
constexpr char kAdaptive[] = "market: 'adaptive' ";
constexpr char kPlan[] = "market: 'plan' ";
constexpr char kTrial[] = "market: 'trial' ";
constexpr char kBehind[] = "market: 'behind' ";
constexpr int kFormat = 3;
constexpr char kSurplus[] = "utility { surplus {} } ";
constexpr char kPrices[] =
    "{ base: 1 scale: 1 input_centers: 0 input_scales: 1 units { bias: 1 weights: 0 output: 1 } }";

struct Sample {
  std::string name;
  std::string utility;
  std::string policy;
  std::string agent_fields;
};

std::vector<Sample> Samples() {
  return {
      {"greedy", "utility { dot { dimensions: 2 } } ", "greedy {}", "features: [1, 0.5]"},
      {"population", "utility { surplus { distance_cost: 2 } } ",
       "population_threshold { buyer: 0 seller: 0 }", "location { latitude: 40.7 longitude: -74 }"},
      {"utility", kSurplus, "utility_threshold { buyer: 1 seller: 2 }", "metadata: '\\377'"},
      {"batch", kSurplus, "batch { window { seconds: 4 } floor: 1 }",
       "agent_class: 'x' accepts: 'x'"},
      {"batch-random", kSurplus, "batch_random { window { seconds: 4 } seed: 7 }", "excludes: 'y'"},
      {"last-call", kSurplus,
       "last_call { threshold: 99 last_threshold: 0 lead_time { seconds: 7 } }"},
      {"priced", kSurplus,
       absl::StrCat("priced { model { version: 1 buyer ", kPrices, " seller ", kPrices, " } }")},
      {"scores", "utility { scores {} } ", "greedy {}"},
  };
}

std::string Config(const Sample& sample) {
  return absl::StrCat("config { name: '", sample.name, "' ", kEventClock, sample.utility,
                      "policy { ", sample.policy,
                      " } default_ttl { seconds: 10 } decline_window { seconds: 900 } }");
}

std::string FirstArrival(const Sample& sample, int start) {
  const std::string id = absl::StrCat("s", start);
  return absl::StrCat("market: '", sample.name, "' request_id: '", id, "'", Time(start),
                      Seller(id, 1, sample.agent_fields));
}

// Makes every kind of event, and ends with a match that can be declined and someone waiting.
void Play(Client& client, const Sample& sample, int start) {
  const std::string market = absl::StrCat("market: '", sample.name, "' ");
  const auto id = [&](const char* letter) { return absl::StrCat(letter, start); };
  const auto pair = [&](const char* buyer, const char* seller, int time) {
    const std::string score =
        sample.name == "scores" ? " scores { agent_id: '" + id(seller) + "' utility: 3 }" : "";
    EXPECT_OK(
        client.Arrive(market + Time(time) + Buyer(id(buyer), 10, sample.agent_fields + score)));
    EXPECT_OK(client.AdvanceTime(market + Time(time + 5)));
    return client.GetAgent(market + "agent_id: '" + id(buyer) + "'").value().match().id();
  };
  const auto sell = [&](const char* seller, int time) {
    EXPECT_OK(client.Arrive(market + Time(time) + Seller(id(seller), 1, sample.agent_fields)));
  };
  EXPECT_OK(client.Arrive(FirstArrival(sample, start)));
  EXPECT_OK(client.DeclineMatch(absl::StrCat(
      market, Time(start + 6), "return_seller: true match_id: ", pair("b", "s", start + 1))));
  sell("t", start + 20);
  EXPECT_NE(pair("c", "t", start + 21), 0);
  sell("u", start + 30);
  EXPECT_OK(client.Withdraw(market + Time(start + 30) + "agent_id: '" + id("u") + "'"));
  sell("v", start + 31);
  EXPECT_OK(client.UpdateAgent(market + Time(start + 31) + Seller(id("v"), 2) +
                               "update_mask { paths: 'value' }"));
  EXPECT_OK(client.UpdateMarket(Config(sample) + Time(start + 32)));
  EXPECT_OK(client.AdvanceTime(market + Time(start + 33)));
}

// Makes each kind of event and of state that format 2 added, but for the adaptive policy's. It ends
// with an offer that one side has accepted.
void PlayDispatch(Client& client, int start) {
  const auto id = [&](const char* letter) { return absl::StrCat(letter, start); };
  const auto at = [&](int seconds) { return kDispatch + Time(start + seconds); };
  const std::string place =
      absl::StrCat("location { latitude: ", start / 10, " } max_distance: 5 ");
  const auto pair = [&](const char* buyer, const char* seller, int seconds) {
    EXPECT_OK(client.Arrive(at(seconds) + Seller(id(seller), 1,
                                                 place + "tags: '" + id(buyer) +
                                                     "' attributes { key: 'seats' value: 4 }")));
    return client
        .Arrive(at(seconds) + Buyer(id(buyer), 10,
                                    place + "required_tags: '" + id(buyer) +
                                        "' ranges { key: 'seats' value { min: 2 } }"))
        .value()
        .match()
        .id();
  };
  const auto accept = [&](uint64_t match, const char* side, int seconds) {
    EXPECT_OK(client.AcceptMatch(absl::StrCat(at(seconds), "match_id: ", match, " side: ", side)));
  };
  pair("b", "s", 0);
  EXPECT_OK(client.AdvanceTime(at(21)));  // It times out.
  EXPECT_OK(client.AdvanceTime(at(26)));  // The pair has rested, and is offered again.
  EXPECT_OK(client.Withdraw(at(27) + "agent_id: '" + id("b") + "'"));
  EXPECT_OK(client.UpdateAgent(at(28) + Seller(id("s"), 2) +
                               "update_mask { paths: 'value' } observed_time { seconds: 7 }"));
  EXPECT_OK(client.DeclineMatch(
      absl::StrCat(at(29), "return_buyer: true return_seller: true ",
                   "retry_after { seconds: 500 } match_id: ", pair("c", "t", 29))));
  accept(pair("d", "u", 30), "SIDE_SELLER", 31);
}

void PlayAdaptive(Client& client, int start) {
  for (int i = 0; i < 60; ++i) {
    const std::string id = absl::StrCat("a", start + i);
    EXPECT_OK(client.Arrive(kAdaptive + Time(start + i / 2) +
                            (i % 2 == 0 ? Buyer(id, 5 + i % 7) : Seller(id, i % 5))));
  }
}

// Ends with a match that starts later, a return with a new ttl, a booking, and a score that lapses.
void PlayPlan(Client& client, int start) {
  const auto id = [&](const char* letter) { return absl::StrCat(letter, start); };
  const auto at = [&](int seconds) { return kPlan + Time(start + seconds); };
  const auto times = [&](int ready, int latest) {
    return absl::StrCat("ready_time { seconds: ", start + ready,
                        " } latest_start_time { seconds: ", start + latest, " } ");
  };
  for (const char* seller : {"s", "t"}) EXPECT_OK(client.Arrive(at(0) + Seller(id(seller))));
  for (const char* buyer : {"b", "c"})
    EXPECT_OK(client.Arrive(at(0) + Buyer(id(buyer), 10, times(25, 90))));
  EXPECT_OK(client.AdvanceTime(at(25)));
  const v1::Match match = client.GetAgent(kPlan + ("agent_id: '" + id("b") + "'")).value().match();
  EXPECT_EQ(match.start_time().seconds(), start + 25);
  EXPECT_OK(client.DeclineMatch(
      absl::StrCat(at(26), "return_seller: true ttl { seconds: 60 } match_id: ", match.id())));
  // Under its score, the seller could not come in time.
  EXPECT_OK(client.Arrive(at(27) + Buyer(id("d"), 10,
                                         times(0, 80) + "scores { agent_id: '" + match.seller_id() +
                                             "' utility: 500 ttl { seconds: 21 } }")));
  EXPECT_OK(client.Arrive(at(28) + Buyer(id("e"), 10, times(85, 95))));
}

// Both arms match, in writes that share a request id.
void PlayTrial(Client& client, int start) {
  for (int time = start; time < start + 32; time += 4) {
    EXPECT_OK(client.WriteMany(absl::StrCat(kTrial, Time(time), "request_id: 'w", time,
                                            "' writes { arrive { ", Seller(absl::StrCat("s", time)),
                                            " } } writes { arrive { ",
                                            Buyer(absl::StrCat("b", time)), " } }")));
  }
}

// An arrival goes ahead of a wave of deadlines, unless the server's timer is quicker.
void PlayBehind(DiskServer& writer) {
  writer.options.hosting.slice_steps = 1;
  writer.Restart(std::string("name: 'behind' ") + kGreedy);
  Client& client = *writer.client;
  EXPECT_TRUE(Eventually([&] {
    for (int i = 0; i < 30; ++i)
      EXPECT_OK(client.Arrive(kBehind + Buyer(absl::StrCat(i), 1, "ttl { seconds: 1 }")));
    writer.now += 1.125;
    EXPECT_OK(client.Arrive(kBehind + Buyer("late", 1, "ttl {}")));
    return Eventually([&] { return client.GetStats(kBehind)->buyers().waiting() == 0; }) &&
           !client.Events(absl::StrCat(kBehind, "kinds: EVENT_KIND_DEFERRED"))->empty();
  }));
}

void SurveyFormat3(Client& client, const std::function<void(const Message&)>& see) {
  std::set<int> kinds;
  for (const char* market : {kTrial, kBehind}) {
    const std::vector<v1::Event> events = client.Events(market).value();
    for (const v1::Event& event : events) {
      kinds.insert(event.kind_case());
      see(event);
    }
  }
  EXPECT_TRUE(kinds.contains(v1::Event::kDeferred));
  see(client.GetTrial(kTrial).value());
  see(client.GetMarket(kPlan).value());
  see(client.ListAgents(kPlan).value());
  EXPECT_OK(client.AdvanceTime(kPlan + Time(300)));
  const std::vector<v1::Event> events =
      client.Events(absl::StrCat(kPlan, "include_scores: true")).value();
  for (const v1::Event& event : events) see(event);
  for (const int start : {100, 200}) {
    EXPECT_TRUE(Has(client.GetAgent(absl::StrCat(kPlan, "agent_id: 'd", start, "'")),
                    absl::StrCat("match { start_time { seconds: ", start + 58, " } }")));
  }
}

// What the adaptive policy does next may change from one version to another.
void SurveyFormat2(Client& client, const std::function<void(const Message&)>& see) {
  EXPECT_OK(client.AdvanceTime(kDispatch + Time(270)));
  std::set<int> kinds;
  for (const char* market : {kDispatch, kAdaptive}) {
    const std::vector<v1::Event> events = client.Events(market).value();
    for (const v1::Event& event : events) {
      kinds.insert(event.kind_case());
      see(event);
    }
    see(client.GetMarket(market).value());
    see(client.ListAgents(market).value());
    see(client.GetStats(market).value());
  }
  for (const int kind :
       {v1::Event::kAccepted, v1::Event::kWithdrawnLate, v1::Event::kRested, v1::Event::kRetuned})
    EXPECT_TRUE(kinds.contains(kind)) << kind;
}

// Passes all that a server shows of the sample, and then what it does next.
void Survey(Client& client, int format, const std::function<void(const Message&)>& see) {
  see(client.ListMarkets().value());
  see(client.DeleteMarket("market: 'deleted' request_id: 'delete'").value());
  for (const Sample& sample : Samples()) {
    const std::string market = absl::StrCat("market: '", sample.name, "' ");
    std::set<int> kinds;
    const std::vector<v1::Event> events = client.Events(market + "include_scores: true").value();
    for (const v1::Event& event : events) {
      kinds.insert(event.kind_case());
      EXPECT_EQ(event.matched().start_time().seconds(), event.matched().match_time().seconds());
      see(event);
    }
    EXPECT_EQ(kinds.size(), 7) << sample.name;
    see(client.GetMarket(market).value());
    see(client.ListAgents(market).value());
    for (const int start : {100, 200}) {
      see(client.Arrive(FirstArrival(sample, start)).value());
      const auto buyer = client.GetAgent(absl::StrCat(market, "agent_id: 'c", start, "'")).value();
      see(buyer);
      see(client.DeclineMatch(absl::StrCat(market, Time(234), "match_id: ", buyer.match().id()))
              .value());
    }
    see(client.GetStats(market).value());
  }
  if (format >= 2) SurveyFormat2(client, see);
  if (format >= 3) SurveyFormat3(client, see);
}

// Half of each market's life is in its snapshot, and half in records.
void WriteSample(const std::string& folder) {
  DiskServer writer;
  writer.Restart();
  for (const Sample& sample : Samples()) {
    ASSERT_OK(writer.client->CreateMarket(Config(sample)));
    Play(*writer.client, sample, 100);
  }
  ASSERT_OK(writer.client->CreateMarket(
      absl::StrCat("config { name: 'dispatch' ", kEventClock, kSurplus,
                   "policy { greedy {} } max_wait { seconds: 60 } offer { timeout { seconds: 20 } "
                   "accepted_by: [SIDE_BUYER, SIDE_SELLER] retry_after { seconds: 5 } } }")));
  PlayDispatch(*writer.client, 100);
  ASSERT_OK(writer.client->CreateMarket(Config({"adaptive", kSurplus, "adaptive {}"})));
  PlayAdaptive(*writer.client, 100);
  ASSERT_OK(writer.client->CreateMarket(
      absl::StrCat("config { name: 'plan' ", kEventClock,
                   "utility { formula: 'buyer.value - seller.value' } policy { plan { window { "
                   "seconds: 10 } } } "
                   "travel_time: 'has(score) ? score : 8' lookahead { seconds: 20 } }")));
  PlayPlan(*writer.client, 100);
  ASSERT_OK(writer.client->CreateMarket(
      absl::StrCat("config { name: 'trial' ", kEventClock, kGreedy,
                   "trial { policy { utility_threshold { buyer: 1 } } period { seconds: 8 } } }")));
  PlayTrial(*writer.client, 100);
  writer.options.hosting.retention.snapshot_bytes = 0;
  writer.Restart();
  const v1::ListMarketsResponse list = writer.client->ListMarkets().value();
  for (const v1::MarketConfig& market : list.markets()) {
    // A snapshot is due once the records have outgrown the request ids and departures.
    int nanos = 0;
    ASSERT_TRUE(Eventually([&] {
      EXPECT_OK(writer.client->AdvanceTime(absl::StrCat(
          "market: '", market.name(), "' event_time { seconds: 134 nanos: ", nanos, " }")));
      nanos += 1000;
      return writer.options.journal->GetExtent(market.name())->snapshot_index > 1;
    }));
  }
  writer.options.hosting.retention = {};
  writer.Restart(std::string("name: 'deleted' ") + kGreedy);
  ASSERT_OK(writer.client->DeleteMarket("market: 'deleted' request_id: 'delete'"));
  for (const Sample& sample : Samples()) Play(*writer.client, sample, 200);
  PlayDispatch(*writer.client, 200);
  PlayAdaptive(*writer.client, 200);
  PlayPlan(*writer.client, 200);
  PlayTrial(*writer.client, 200);
  PlayBehind(writer);
  ASSERT_EQ(BackUpSqliteJournal(writer.folder, folder), absl::OkStatus());
  google::protobuf::TextFormat::Printer printer;
  printer.SetSingleLineMode(true);
  std::string answers;
  Survey(*writer.client, kFormat, [&](const Message& message) {
    std::string line;
    EXPECT_TRUE(printer.PrintToString(message, &line));
    absl::StrAppend(&answers, line, "# ", message.GetDescriptor()->name(), "\n");
  });
  WriteFile(folder + "/answers.txt", answers);
}

void ExpectToRead(const std::string& sample, int format) {
  DiskServer reader;
  std::filesystem::create_directory(reader.folder);
  WriteFile(reader.folder + "/journal.sqlite", ReadFile(sample + "/journal.sqlite"));
  reader.Restart();
  std::istringstream answers(ReadFile(sample + "/answers.txt"));
  std::string line;
  Survey(*reader.client, format, [&](const Message& message) {
    ASSERT_TRUE(std::getline(answers, line));
    EXPECT_TRUE(Has(message, line)) << "it was " << line;
  });
  EXPECT_FALSE(std::getline(answers, line)) << "it lacks " << line;
}

TEST(FormatTest, ReadsFormat1) { ExpectToRead("tests/server/format1", 1); }

TEST(FormatTest, ReadsFormat2) { ExpectToRead("tests/server/format2", 2); }

TEST(FormatTest, ReadsFormat3) { ExpectToRead("tests/server/format3", 3); }

TEST(FormatTest, ReadsWhatItWrites) {
  const char* asked = std::getenv("MATCHER_NEW_SAMPLE");
  const std::string folder = asked != nullptr ? asked : NewFolderName();
  WriteSample(folder);
  ExpectToRead(folder, kFormat);
}

}  // namespace
}  // namespace matcher
