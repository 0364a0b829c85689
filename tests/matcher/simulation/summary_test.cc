#include "matcher/simulation/summary.h"

#include "tests/matcher/simulation/fixture.h"

namespace matcher::test {
namespace {

using testing::_;
using testing::ElementsAre;
using testing::FieldsAre;
using testing::Pair;

ReplaySummary GreedySummary(const MarketLog& log) {
  const Replayed replayed = Play(log, ConfigFrom("greedy"));
  return Summarize(log, {}, {&replayed, 1});
}

TEST(Summary, WaitsAreNearestRankPercentiles) {
  std::string text = kHeader;
  // Patience takes each value from 1 to 100 once.
  for (int row = 0; row < 100; ++row) {
    absl::StrAppend(&text, "b", row, ",buyer,", row, ",", row * 37 % 100 + 1, ",1\n");
  }
  const ReplaySummary summary = GreedySummary(LogFrom(text));
  EXPECT_THAT(summary.sides.buyer.waits, FieldsAre(50.5, 50, 90, 95, 99));
  EXPECT_EQ(summary.sides.buyer.abandoned_fraction(), 1);
  EXPECT_THAT(summary.sides.buyer.classes, testing::IsEmpty());
  EXPECT_THAT(summary.sides.seller.waits, FieldsAre(0, 0, 0, 0, 0));
  EXPECT_EQ(summary.sides.seller.abandoned_fraction(), 0);
}

TEST(Summary, CountsEachClassAndLeavesOutThoseStillWaiting) {
  const ReplaySummary summary = GreedySummary(
      LogFrom("id,side,arrival_time,patience,value,class\n"
              "s,seller,0,9,0,van\nt,seller,0,8,1,van\nu,seller,0,,2,\nb,buyer,2,9,5,\n"));
  const SideExperience& sellers = summary.sides.seller;
  EXPECT_THAT(static_cast<const GroupExperience&>(sellers),
              FieldsAre(3, 1, 1, FieldsAre(5, 2, 8, 8, 8), _));
  EXPECT_THAT(sellers.classes, ElementsAre(Pair("", FieldsAre(1, 0, 0, _, _)),
                                           Pair("van", FieldsAre(2, 1, 1, _, _))));
}

TEST(Summary, AddsUpSeparatePartsOfALog) {
  const MarketLog log = LogFrom(absl::StrCat(
      kHeader, "s,seller,0,9,0\na,buyer,1,9,2\nx,buyer,2,9,50\nt,seller,3,9,0\nb,buyer,6,9,5\n"));
  const Scenario scenario = Scenario::Create(log, {}).value();
  const MarketConfig config = ConfigFrom("utility:1");
  const Replayed parts[] = {Replay(scenario, {0, 2}, config).value(),
                            Replay(scenario, {3, 5}, config).value()};
  const ReplaySummary summary = Summarize(log, config, parts);
  EXPECT_THAT(summary, FieldsAre("utility:1", 7, 7, 2, false, false, _, _));
  EXPECT_FALSE(summary.trial);
  EXPECT_EQ(summary.sides.buyer.arrived, 2);
  EXPECT_EQ(summary.sides.seller.waits.mean, 2);
}

}  // namespace
}  // namespace matcher::test
