#include "server/storage/format/read_ahead.h"

#include <atomic>
#include <chrono>
#include <new>
#include <numeric>
#include <thread>
#include <vector>

#include "gtest/gtest.h"

namespace matcher::server {
namespace {

// Batches are numbers, and each step can be told to fail at one.
class ReadAheadTest : public testing::Test {
 protected:
  static constexpr uint64_t kNoFault = UINT64_MAX;

  absl::Status ReadTo(uint64_t end) {
    used_.clear();
    read_count_ = 0;
    const auto read = [&](uint64_t position, uint64_t& batch) -> absl::StatusOr<uint64_t> {
      ++read_count_;
      if (position == unreadable_) return absl::UnavailableError("read");
      batch = position;
      return position + 1;
    };
    const auto decode = [&](uint64_t& batch) {
      if (batch % 7 == 3) std::this_thread::sleep_for(std::chrono::milliseconds(1));
      if (batch == undecodable_) throw std::bad_alloc();
      return absl::OkStatus();
    };
    return ReadAhead<uint64_t>::Run(0, end, read, decode, [&](uint64_t& batch) {
      EXPECT_LE(read_count_, batch + 8);
      if (batch == unusable_) return absl::DataLossError("use");
      used_.push_back(batch);
      return absl::OkStatus();
    });
  }

  void ExpectUsed(size_t count) {
    std::vector<uint64_t> expected(count);
    std::iota(expected.begin(), expected.end(), 0);
    EXPECT_EQ(used_, expected);
  }

  uint64_t unreadable_ = kNoFault;
  uint64_t undecodable_ = kNoFault;
  uint64_t unusable_ = kNoFault;
  std::atomic<uint64_t> read_count_ = 0;
  std::vector<uint64_t> used_;
};

TEST_F(ReadAheadTest, KeepsOrderThoughLaterBatchesAreDecodedSooner) {
  for (const size_t count : {0, 1, 2, 8, 9, 200}) {
    EXPECT_EQ(ReadTo(count), absl::OkStatus());
    ExpectUsed(count);
  }
}

TEST_F(ReadAheadTest, TheEarliestBatchThatFailsEndsIt) {
  unreadable_ = 26;
  EXPECT_TRUE(absl::IsUnavailable(ReadTo(100)));
  ExpectUsed(26);
  undecodable_ = 24;
  EXPECT_TRUE(absl::IsResourceExhausted(ReadTo(100)));
  ExpectUsed(24);
  unusable_ = 23;
  EXPECT_TRUE(absl::IsDataLoss(ReadTo(100)));
  ExpectUsed(23);
  unreadable_ = 0;
  EXPECT_TRUE(absl::IsUnavailable(ReadTo(100)));
  ExpectUsed(0);
}

}  // namespace
}  // namespace matcher::server
