// Every later version must read the folder format1/ as the server that wrote it did.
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

constexpr char kSample[] = "tests/server/format1";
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

// Passes all that a server shows of the sample, and then what it does next.
void Survey(Client& client, const std::function<void(const Message&)>& see) {
  see(client.ListMarkets().value());
  see(client.DeleteMarket("market: 'deleted' request_id: 'delete'").value());
  for (const Sample& sample : Samples()) {
    const std::string market = absl::StrCat("market: '", sample.name, "' ");
    std::set<int> kinds;
    const std::vector<v1::Event> events = client.Events(market + "include_scores: true").value();
    for (const v1::Event& event : events) {
      kinds.insert(event.kind_case());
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
}

// Half of each market's life is in its snapshot, and half in records.
void WriteSample(const std::string& folder) {
  DiskServer writer;
  writer.Restart();
  for (const Sample& sample : Samples()) {
    ASSERT_OK(writer.client->CreateMarket(Config(sample)));
    Play(*writer.client, sample, 100);
  }
  writer.options.hosting.retention.snapshot_bytes = 0;
  writer.Restart();
  for (const Sample& sample : Samples()) {
    ASSERT_OK(writer.client->AdvanceTime("market: '" + sample.name + "'" + Time(134)));
    ASSERT_TRUE(Eventually(
        [&] { return writer.options.journal->GetExtent(sample.name)->snapshot_index > 1; }));
  }
  writer.options.hosting.retention = {};
  writer.Restart(std::string("name: 'deleted' ") + kGreedy);
  ASSERT_OK(writer.client->DeleteMarket("market: 'deleted' request_id: 'delete'"));
  for (const Sample& sample : Samples()) Play(*writer.client, sample, 200);
  ASSERT_EQ(BackUpSqliteJournal(writer.folder, folder), absl::OkStatus());
  google::protobuf::TextFormat::Printer printer;
  printer.SetSingleLineMode(true);
  std::string answers;
  Survey(*writer.client, [&](const Message& message) {
    std::string line;
    EXPECT_TRUE(printer.PrintToString(message, &line));
    absl::StrAppend(&answers, line, "# ", message.GetDescriptor()->name(), "\n");
  });
  WriteFile(folder + "/answers.txt", answers);
}

TEST(FormatTest, ReadsTheStoredSample) {
  const char* new_sample = std::getenv("MATCHER_NEW_SAMPLE");
  if (new_sample != nullptr) WriteSample(new_sample);
  const std::string sample = new_sample != nullptr ? new_sample : kSample;
  DiskServer reader;
  std::filesystem::create_directory(reader.folder);
  WriteFile(reader.folder + "/journal.sqlite", ReadFile(sample + "/journal.sqlite"));
  reader.Restart();
  std::istringstream answers(ReadFile(sample + "/answers.txt"));
  std::string line;
  Survey(*reader.client, [&](const Message& message) {
    ASSERT_TRUE(std::getline(answers, line));
    EXPECT_TRUE(Has(message, line)) << "it was " << line;
  });
  EXPECT_FALSE(std::getline(answers, line)) << "it lacks " << line;
}

}  // namespace
}  // namespace matcher
