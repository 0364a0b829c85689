#include <algorithm>
#include <cmath>

#include "matcher/base/random.h"
#include "tests/matcher/simulation/fixture.h"

namespace matcher::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

constexpr BySide<double> kMeanPatience{10, 40};

// Patience is exponential, and a match cuts about half of the stays short.
MarketLog CensoredLog(size_t rows) {
  Random random(7);
  MarketLog log;
  for (size_t row = 0; row < rows; ++row) {
    const Side side = kSides[row % 2];
    const double patience = kMeanPatience[side] * random.Exponential();
    const double until_match = kMeanPatience[side] * random.Exponential();
    log.rows.push_back({.agent = {.id = absl::StrCat(row), .side = side},
                        .arrival_time = static_cast<double>(row),
                        .stay = std::min(patience, until_match),
                        .censored = until_match < patience});
  }
  return log;
}

std::vector<double> Patience(const MarketLog& log, uint64_t seed) {
  const Scenario scenario = Scenario::Create(log, {.seed = seed}).value();
  std::vector<double> patience(log.rows.size());
  for (size_t row = 0; row < patience.size(); ++row) patience[row] = scenario.patience(row);
  return patience;
}

TEST(Scenario, DrawsOnlyTheRestOfCensoredStays) {
  const MarketLog log = CensoredLog(200);
  const std::vector<double> patience = Patience(log, 1);
  for (size_t row = 0; row < log.rows.size(); ++row) {
    EXPECT_GE(patience[row], log.rows[row].stay);
    EXPECT_EQ(patience[row] > log.rows[row].stay, log.rows[row].censored);
  }
}

TEST(Scenario, DrawsRecoverEachSidesTruePatience) {
  constexpr size_t kEach = 10'000;
  const MarketLog log = CensoredLog(2 * kEach);
  const std::vector<double> patience = Patience(log, 1);
  BySide<double> sums;
  for (size_t row = 0; row < log.rows.size(); ++row)
    sums[log.rows[row].agent.side] += patience[row];
  for (Side side : kSides) EXPECT_NEAR(sums[side] / kEach / kMeanPatience[side], 1, 0.06);
}

TEST(Scenario, TheSeedDecidesTheDraws) {
  const MarketLog log = CensoredLog(200);
  EXPECT_EQ(Patience(log, 1), Patience(log, 1));
  EXPECT_NE(Patience(log, 1), Patience(log, 2));
  EXPECT_THAT(Scenario::Create(log, {.seed = 42}).value().Warnings().sentences(),
              ElementsAre(HasSubstr("seed 42")));
}

TEST(Scenario, ASideOnWhichNobodyAbandonedWaitsForEver) {
  const MarketLog log = LogFrom(
      "id,side,arrival_time,departure_time,outcome\n"
      "a,buyer,0,4,matched\nb,buyer,0,5,matched\ns,seller,1,4,abandoned\n");
  EXPECT_THAT(Patience(log, 1), ElementsAre(kNever, kNever, 3));
}

TEST(Scenario, NobodyOutlivesThePlatformsTimeout) {
  const MarketLog log = LogFrom(
      "id,side,arrival_time,departure_time,outcome\n"
      "a,buyer,0,4,matched\nb,buyer,0,5,expired\ns,seller,1,4,abandoned\n");
  EXPECT_THAT(Patience(log, 1), ElementsAre(5, 5, 3));
}

TEST(Scenario, KnowsWhetherAMarketWouldSeeDeadlines) {
  const MarketLog log = CensoredLog(20);
  EXPECT_FALSE(Scenario::Create(log, {}).value().HasDeadlines({}));
  EXPECT_TRUE(Scenario::Create(log, {}).value().HasDeadlines({.default_ttl = 5}));
  EXPECT_TRUE(Scenario::Create(log, {.deadlines_known = true, .seed = 1}).value().HasDeadlines({}));
}

TEST(Scenario, RefusesALogThatCannotBePlayed) {
  const auto refusal = [](const auto& spoil) {
    MarketLog log = CensoredLog(4);
    spoil(log);
    return std::string(Scenario::Create(log, {}).status().message());
  };
  EXPECT_THAT(refusal([](MarketLog& log) { log.rows[2].stay = -1; }), HasSubstr("agent 2"));
  EXPECT_THAT(refusal([](MarketLog& log) { log.rows[2].stay = NAN; }), HasSubstr("agent 2"));
  EXPECT_THAT(refusal([](MarketLog& log) { log.rows[3].arrival_time = 0; }), HasSubstr("order"));
  EXPECT_THAT(refusal([](MarketLog& log) {
                log.pairs.push_back({{0, 9}, 1});
              }),
              HasSubstr("row 9"));
}

}  // namespace
}  // namespace matcher::test
