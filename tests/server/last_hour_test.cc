#include "server/monitoring/last_hour.h"

#include "absl/strings/str_cat.h"
#include "gtest/gtest.h"

namespace matcher::server {
namespace {

TEST(LastHour, SpansTheHourWithinItsBoundHoweverManyMarketsThereAre) {
  for (const size_t markets : {1, 1000}) {
    LastHour history;
    Readings readings;
    for (size_t i = 0; i < markets; ++i) readings.markets[absl::StrCat(i)];
    constexpr int kEnd = 5000;
    for (int second = 0; second <= kEnd; second += 10) {
      for (auto& [name, reading] : readings.markets) reading.figures[Reading::kMatches] = second;
      history.Add(readings, second);
    }
    const std::vector<Reading> one = history.Of("0");
    EXPECT_LE(one.size() * markets, LastHour::kMaxReadings);
    EXPECT_NEAR(one.front().time, kEnd - LastHour::kSeconds, 30);
    EXPECT_EQ(one.back().of(Reading::kMatches), kEnd);
    EXPECT_EQ(history.Of("").back().of(Reading::kMatches), static_cast<double>(kEnd * markets));

    readings.markets.erase("0");
    history.Add(readings, kEnd + 10);
    EXPECT_TRUE(history.Of("0").empty());
  }
}

}  // namespace
}  // namespace matcher::server
