// The expiring map against a plain list.
#include "server/hosting/expiring_map.h"

#include <deque>
#include <random>
#include <string>
#include <tuple>

#include "gtest/gtest.h"

namespace matcher::server {
namespace {

using Plain = std::tuple<std::string, uint64_t, std::string, double>;

Plain Copy(const ExpiringQueue::Entry& entry) {
  return {std::string(entry.key()), entry.token(), std::string(entry.value()), entry.wall_time()};
}

std::deque<Plain> Contents(const ExpiringQueue& log) {
  std::deque<Plain> contents;
  for (const ExpiringQueue::Entry& entry : log) contents.push_back(Copy(entry));
  return contents;
}

// The newest with that token, or for token 0 with the highest.
const Plain* Find(const std::deque<Plain>& list, const std::string& key, uint64_t token) {
  const Plain* best = nullptr;
  for (const Plain& entry : list) {
    if (std::get<0>(entry) != key || (token != 0 && std::get<1>(entry) != token)) continue;
    if (best == nullptr || std::get<1>(entry) >= std::get<1>(*best)) best = &entry;
  }
  return best;
}

TEST(MemoTest, FindsWhatAListDoesAndItsCopiesNeverChange) {
  std::mt19937_64 random(1);
  ExpiringMap map;
  std::deque<Plain> list;
  ExpiringQueue copy;
  std::deque<Plain> copied;
  for (int step = 0; step < 4000; ++step) {
    const auto time = static_cast<double>(step);
    // A few values are larger than a block.
    const Plain& added = list.emplace_back(
        std::string(random() % 40, 'k'), random() % 4,
        std::string(step % 900 == 7 ? 3 << 20 : random() % 300, static_cast<char>(step)), time);
    map.Put({std::get<0>(added), std::get<1>(added), std::get<2>(added), time});
    if (random() % 50 == 0) {
      const double limit = time - static_cast<double>(random() % 4 * 100);
      map.Expire(limit);
      while (!list.empty() && std::get<3>(list.front()) <= limit) list.pop_front();
    }
    if (step % 100 == 99) {
      ASSERT_TRUE(Contents(copy) == copied) << step;
      copy = ExpiringQueue(map.entries());
      copied = list;
      map = ExpiringMap(map.entries());
      map.Reindex();
    }
    const std::string key(random() % 40, 'k');
    const uint64_t token = random() % 4;
    const Plain* wanted = Find(list, key, token);
    const ExpiringQueue::Entry* found = map.Find(key, token);
    ASSERT_EQ(found != nullptr, wanted != nullptr) << step;
    ASSERT_TRUE(wanted == nullptr || Copy(*found) == *wanted) << step;
  }
  map.Expire(4000);
  EXPECT_EQ(map.bytes(), 0);
}

TEST(MemoTest, ManyKeysStayFoundAsTheMapGrowsAndIsReindexed) {
  constexpr uint64_t kKeys = 20'000;
  ExpiringMap map;
  // Key k has token k + 1 at time k, and every third key a higher token too at a later time.
  for (uint64_t k = 0; k < kKeys; ++k)
    map.Put({std::to_string(k), k + 1, "", static_cast<double>(k)});
  for (uint64_t k = 0; k < kKeys; k += 3) map.Put({std::to_string(k), kKeys + k + 1, "", kKeys});
  const auto token_of = [&](uint64_t k, uint64_t token) {
    const ExpiringQueue::Entry* entry = map.Find(std::to_string(k), token);
    return entry != nullptr ? entry->token() : 0;
  };
  for (const uint64_t first : {0, 5000, 19'000}) {
    map.Expire(static_cast<double>(first) - 1);
    for (uint64_t k = 0; k < kKeys; ++k) {
      const uint64_t early = k >= first ? k + 1 : 0;
      ASSERT_EQ(token_of(k, k + 1), early);
      ASSERT_EQ(token_of(k, 0), k % 3 == 0 ? kKeys + k + 1 : early);
    }
    map.Reindex();
  }
  map.Expire(kKeys);
  EXPECT_EQ(map.bytes(), 0);
}

TEST(MemoTest, WhatHasExpiredIsNotFoundWhileItIsFreedBitByBit) {
  ExpiringMap map;
  for (uint64_t k = 0; k < 100; ++k) map.Put({std::to_string(k), 1, "v", static_cast<double>(k)});
  int calls = 0;
  for (bool more = true; more; more = map.holds_expired()) {
    map.Expire(79, /*most=*/10);
    ++calls;
    for (int k = 0; k < 100; ++k) ASSERT_EQ(map.Find(std::to_string(k)) != nullptr, k > 79) << k;
  }
  EXPECT_EQ(calls, 8);
  EXPECT_EQ(Contents(map.entries()).size(), 20);
}

}  // namespace
}  // namespace matcher::server
