// A real server and its clients, over a SQLite journal on a disk that goes wrong.
#include <cstdlib>
#include <filesystem>
#include <mutex>
#include <random>
#include <set>
#include <thread>
#include <vector>

#include "tests/server/disk_server.h"

namespace matcher {
namespace {

constexpr const char* kMarkets[] = {"north", "south"};

// What clients were told, held against the events that a server has later.
class Receipts {
 public:
  // Buyers and sellers come, and some withdraw, until a call fails or `go_on` says no.
  void Trade(const Server& server, const std::function<bool()>& go_on) {
    std::vector<std::jthread> traders;
    for (int i = 0; i < 4; ++i) {
      traders.emplace_back([&, market = kMarkets[i % 2]] {
        Client client(server);
        while (go_on() && TradeOnce(client, market)) {
        }
      });
    }
  }

  size_t size() {
    const std::lock_guard lock(mutex_);
    return facts_.size();
  }
  std::set<std::string> facts() {
    const std::lock_guard lock(mutex_);
    return facts_;
  }

  // How many of `facts` the server has lost. It also expects no visit to leave twice.
  static size_t CountLost(std::set<std::string> facts, Client& client) {
    for (const char* market : kMarkets) {
      const auto events = client.Events(absl::StrCat("market: '", market, "'"));
      if (!events.ok()) continue;
      std::set<uint64_t> gone;
      for (const v1::Event& event : *events) {
        if (event.has_arrived()) {
          facts.erase(
              Arrival(event.arrived().visit().agent().id(), event.arrived().visit().token()));
        } else if (event.has_matched()) {
          facts.erase(event.matched().SerializeAsString());
          EXPECT_TRUE(gone.insert(event.matched().buyer().token()).second);
          EXPECT_TRUE(gone.insert(event.matched().seller().token()).second);
        } else if (event.has_withdrawn()) {
          facts.erase(event.withdrawn().agent_id() + " withdrew");
          EXPECT_TRUE(gone.insert(event.withdrawn().token()).second);
        }
      }
    }
    return facts.size();
  }

 private:
  static std::string Arrival(const std::string& id, uint64_t token) {
    return absl::StrCat(id, " has token ", token);
  }

  bool TradeOnce(Client& client, const char* market) {
    const int number = next_++;
    const std::string id = absl::StrCat("agent", number);
    const std::string where = absl::StrCat("market: '", market, "' ");
    const auto arrived = client.Arrive(
        absl::StrCat(where, "request_id: '", id, "' ", number % 2 == 0 ? Buyer(id) : Seller(id)));
    if (!arrived.ok()) return false;
    Note(Arrival(id, arrived->token()));
    if (arrived->has_match()) Note(arrived->match().SerializeAsString());
    if (number % 3 != 0) return true;
    const auto left = client.Withdraw(absl::StrCat(where, "agent_id: '", id, "'"));
    if (left.ok()) Note(left->has_match() ? left->match().SerializeAsString() : id + " withdrew");
    return left.ok();
  }

  void Note(std::string fact) {
    const std::lock_guard lock(mutex_);
    facts_.insert(std::move(fact));
  }

  std::atomic<int> next_ = 0;
  std::mutex mutex_;
  std::set<std::string> facts_;
};

// The disk comes first, so that it outlives the journal.
class DiskTest : public testing::Test, public FaultyDisk, public DiskServer {
 protected:
  void CreateMarkets() {
    options.hosting.retention.snapshot_bytes = 2000;
    Restart();
    for (const char* market : kMarkets)
      ASSERT_OK(client->CreateMarket(absl::StrCat("config { name: '", market, "' ", kGreedy, "}")));
  }

  void TradeUntilPowerFails(Receipts& receipts, std::mt19937_64& random) {
    // Long rounds reach a checkpoint, and short ones may end in the one that closing makes.
    CutPowerAfter(static_cast<int>(random() % (random() % 4 == 0 ? 4000 : 400)));
    const size_t enough = random() % 4 == 0 ? receipts.size() + 40 : SIZE_MAX;
    receipts.Trade(*server, [&] { return powered() && receipts.size() < enough; });
    Stop();
    Reboot(random());
  }
};

TEST_F(DiskTest, KeepsAllThatItAcknowledgedThroughPowerCuts) {
  const char* full = std::getenv("MATCHER_FULL");
  const int rounds = full != nullptr && std::string(full) == "1" ? 200 : 12;
  std::mt19937_64 random(1);
  CreateMarkets();
  Receipts receipts;
  for (int round = 0; round < rounds; ++round) {
    TradeUntilPowerFails(receipts, random);
    Restart();
    ASSERT_EQ(Receipts::CountLost(receipts.facts(), *client), 0) << "in round " << round;
  }
  EXPECT_GT(receipts.size(), rounds * 10);
}

TEST_F(DiskTest, PowerCutsDoLoseDecisionsIfNothingIsSynced) {
  CreateMarkets();
  options.hosting.retention = {};  // After a snapshot, the log is emptied at a moment of its own.
  Restart();
  Set(FaultyDisk::Fault::kSyncsDoNothing);
  Receipts receipts;
  receipts.Trade(*server, [&] { return receipts.size() < 50; });
  CutPowerAfter(0);
  Stop();
  Reboot(1);
  EXPECT_TRUE(Refused(OpenSqliteJournal(folder), Code::kDataLoss, "commits that were made"));
  std::filesystem::remove(folder + "/commits");
  Restart();
  EXPECT_GT(Receipts::CountLost(receipts.facts(), *client), 0);
}

TEST_F(DiskTest, AcknowledgesNothingOnABadDiskAndRecoversWithIt) {
  for (const FaultyDisk::Fault fault :
       {FaultyDisk::Fault::kFull, FaultyDisk::Fault::kWritesFail, FaultyDisk::Fault::kSyncsFail}) {
    Stop();
    folder = NewFolderName();
    Restart(kGreedy);
    ASSERT_OK(client->Arrive(Seller("s")));
    Set(fault);
    const std::string buy = Buyer("b") + "request_id: 'r'";
    EXPECT_TRUE(Refused(client->Arrive(buy), Code::kUnavailable, "journal.sqlite"));
    EXPECT_TRUE(Eventually([&] { return !client->Serving(); }));
    for (int i = 0; i < 3; ++i)
      EXPECT_EQ(options.journal->Probe("default").code(), Code::kUnavailable);
    EXPECT_EQ(client->Arrive(buy).status().code(), Code::kUnavailable);
    Set(FaultyDisk::Fault::kNone);
    ASSERT_TRUE(Eventually([&] { return client->Serving(); }));
    EXPECT_TRUE(Has(client->Arrive(buy), "match { buyer_id: 'b' seller_id: 's' }"));
    Restart();
    EXPECT_TRUE(Has(client->GetStats(), "buyers { arrived: 1 matched: 1 } last_sequence: 3"));
  }
}

TEST_F(DiskTest, ExpiresAgentsWhoseDeadlinePassedWhileItWasDown) {
  Restart(kGreedy);
  ASSERT_OK(client->Arrive(Seller("brief", 1, "ttl { seconds: 30 }")));
  ASSERT_OK(client->Arrive(Seller("patient", 5, "ttl { seconds: 300 }")));
  Stop();
  now = 1100;
  Restart();
  EXPECT_TRUE(Has(client->Arrive(Buyer("b")), "match { seller_id: 'patient' }"));
  EXPECT_TRUE(Has(client->GetAgent("agent_id: 'brief'"),
                  "state: AGENT_STATE_EXPIRED departure_time { seconds: 1100 }"));
}

TEST_F(DiskTest, RepeatsAnAnswerAfterAPowerCut) {
  Restart(kGreedy);
  ASSERT_OK(client->Arrive(Seller("s")));
  const auto first = client->Arrive(Buyer("b") + "request_id: 'r'");
  ASSERT_TRUE(Has(first, "match { seller_id: 's' }"));
  CutPowerAfter(0);
  Stop();
  Reboot(1);
  Restart();
  EXPECT_EQ(Show(client->Arrive(Buyer("b") + "request_id: 'r'")), Show(first));
  EXPECT_TRUE(Has(client->GetStats(), "buyers { arrived: 1 }"));
}

TEST_F(DiskTest, RetentionBoundsTheFolder) {
  options.hosting.retention = {.bytes = 200'000, .snapshot_bytes = 200'000};
  Restart(kGreedy + std::string("request_window { seconds: 1 }"));
  const std::string metadata = "metadata: '" + std::string(4000, 'm') + "'";
  for (int round = 0; round < 30; ++round) {  // About 500 kB of records each.
    for (int i = 0; i < 30; ++i) {
      now = now + 100;
      ASSERT_OK(client->Arrive(Seller("s", 1, metadata)));
      ASSERT_OK(client->Arrive(Buyer("b", 10, metadata)));
    }
    ASSERT_TRUE(Eventually([&] {
      const Journal::Extent extent = options.journal->GetExtent("default").value();
      return extent.next_index - extent.first_index < 120;
    }));
  }
  EXPECT_LT(std::filesystem::file_size(folder + "/journal.sqlite"), 4'000'000);
  EXPECT_LT(std::filesystem::file_size(folder + "/journal.sqlite-wal"), 17'000'000);
}

TEST(BackupTest, HasAllThatWasAcknowledgedBeforeItUnderLoad) {
  DiskServer live;
  live.options.hosting.retention.snapshot_bytes = 2000;
  for (const char* market : kMarkets) live.Restart(absl::StrCat("name: '", market, "' ", kGreedy));
  Receipts receipts;
  std::atomic<bool> done = false;
  const std::jthread load([&] { receipts.Trade(*live.server, [&] { return !done; }); });
  for (int i = 0; i < 3; ++i) {
    const size_t more = receipts.size() + 50;
    EXPECT_TRUE(Eventually([&] { return receipts.size() > more; }));
    const std::set<std::string> before = receipts.facts();
    DiskServer copy;
    EXPECT_EQ(BackUpSqliteJournal(live.folder, copy.folder), absl::OkStatus());
    copy.Restart();
    EXPECT_EQ(Receipts::CountLost(before, *copy.client), 0);
  }
  done = true;
}

}  // namespace
}  // namespace matcher
