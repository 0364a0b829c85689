// The memory budget, and markets that fail while the others go on.
#include "server/base/memory.h"

#include <filesystem>
#include <fstream>
#include <string>

#include "tests/server/fixture.h"
#include "tests/server/storage/faulty_disk.h"

namespace matcher {
namespace {

using IsolationTest = ServerTest;

size_t LimitAmong(std::initializer_list<std::pair<const char*, const char*>> files) {
  const std::filesystem::path root = NewFolderName();
  for (const auto& [name, text] : files) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  }
  return server::ControlGroupLimit(root);
}

TEST(MemoryTest, TheLowestLimitOfTheControlGroupAndThoseAboveItCounts) {
  EXPECT_EQ(LimitAmong({{"proc/self/cgroup", "0::/a/b\n"},
                        {"sys/fs/cgroup/a/b/memory.max", "max\n"},
                        {"sys/fs/cgroup/a/memory.max", "5000\n"},
                        {"sys/fs/cgroup/other/memory.max", "10\n"}}),
            5000);
  // In a container, the group's own folder is mounted as the root.
  EXPECT_EQ(LimitAmong({{"proc/self/cgroup", "5:cpu:/x\n4:memory:/docker/1\n"},
                        {"sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n"}}),
            7000);
  EXPECT_EQ(LimitAmong({{"proc/self/cgroup", "0::/\n"}}), SIZE_MAX);
}

TEST_F(IsolationTest, ADamagedMarketStopsNoOtherAndCanBeDeleted) {
  Start(absl::StrCat(kGreedy, "name: 'sound'"));
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann")));
  journal->damaged_index = 1;
  Start(kGreedy);
  EXPECT_TRUE(Refused(client->Arrive(Buyer("bo")), Code::kDataLoss, "market \"default\""));
  EXPECT_TRUE(Refused(client->Events(), Code::kDataLoss, "record 1"));
  EXPECT_TRUE(Has(client->ListMarkets(), "markets { name: 'default' } markets { name: 'sound' }"));
  EXPECT_OK(client->Arrive(Buyer("bo") + "market: 'sound'"));
  EXPECT_TRUE(client->Serving());
  EXPECT_EQ(warnings, 1);

  ASSERT_OK(client->DeleteMarket());
  EXPECT_TRUE(Refused(client->GetStats(), Code::kNotFound, "does not exist"));
  journal->damaged_index = UINT64_MAX;
  Start(kGreedy);
  EXPECT_EQ(Show(client->Arrive(Buyer("ann"))), "token: 1");
}

TEST_F(IsolationTest, AJournalThatIsBehindWhatWasAcknowledgedStopsItsMarket) {
  Start(kGreedy);
  ASSERT_OK(client->Arrive(Buyer("ann")));
  ASSERT_EQ(journal->Reset("default", 2, {}), absl::OkStatus());
  EXPECT_EQ(client->Arrive(Buyer("bo")).status().code(), Code::kUnavailable);
  EXPECT_TRUE(Eventually([&] { return absl::IsDataLoss(client->GetStats().status()); }));
  EXPECT_TRUE(Refused(client->GetStats(), Code::kDataLoss, "were acknowledged"));
}

}  // namespace
}  // namespace matcher
