// Each policy's rule, case by case.
#include "tests/matcher/market/oracle/fixture.h"

namespace matcher::test {
namespace {

using PoliciesTest = MarketTest;

TEST_F(PoliciesTest, PopulationCountsOnlyCompatibleClasses) {
  Open(ByValue(PopulationThreshold{.buyer = 2, .seller = 9}));
  Arrive(Seller("s", 0), 0);
  Arrive(Seller("picky", 0, {.accepts = {"firm"}}), 0);
  EXPECT_EQ(Arrive(Buyer("a", 1), 0), "");
  EXPECT_EQ(Arrive(Seller("dear", 50, {.excludes = {"b"}}), 0), "");
  EXPECT_EQ(Arrive(Buyer("b", 1), 0), "b+s=1@0");
}

TEST_F(PoliciesTest, UtilityThresholdIsStrictAndPerSide) {
  Open(ByValue(UtilityThreshold{.buyer = 5, .seller = 2}));
  Arrive(Seller("s", 0), 0);
  EXPECT_EQ(Arrive(Buyer("b", 5), 0), "");
  EXPECT_EQ(Arrive(Seller("at", 3), 0), "");
  EXPECT_EQ(Arrive(Seller("above", 2), 0), "b+above=3@0");
}

TEST_F(PoliciesTest, BatchesCountFromTheFirstArrivalAndIncludeTheirInstant) {
  Open(ByValue(Batch{.window = 10}));
  Arrive(Seller("s", 0), 3);
  EXPECT_EQ(Arrive(Buyer("low", 1), 4), "");
  EXPECT_EQ(market_.NextDueTime(), 13);
  Arrive(Buyer("gone", 9, {.ttl = 8}), 5);
  EXPECT_EQ(Arrive(Buyer("high", 2), 13), "gone expired@13");
  EXPECT_EQ(Advance(13), "high+s=2@13");
  Arrive(Seller("t", 0), 1000);
  EXPECT_EQ(Advance(2000), "low+t=1@1003");
}

TEST_F(PoliciesTest, ABatchMaximisesUtilityAboveItsFloor) {
  for (const auto& [floor, matches] : {std::pair(0, "a+t=4@1, b+s=4@1"), std::pair(2, "a+s=7@1")}) {
    Open({.utility = ScoresUtility{}, .policy = Batch{1, static_cast<double>(floor)}});
    Arrive(Seller("s", 0), 0);
    Arrive(Seller("t", 0), 0);
    Arrive(Buyer("a", 0, {.scores = {{"s", 7}, {"t", 4}}}), 0);
    Arrive(Buyer("b", 0, {.scores = {{"s", 4}, {"t", 0}}}), 0);
    EXPECT_EQ(Advance(9), matches);
  }
}

TEST_F(PoliciesTest, ARandomBatchDrawsEvenlyFromTheThickSide) {
  int dearest = 0;
  for (uint64_t seed = 0; seed < 600; ++seed) {
    Open(ByValue(BatchRandom{.window = 1, .seed = seed}));
    for (const Agent& agent : {Seller("s", 0), Seller("t", 1), Seller("u", 2), Buyer("b", 3)})
      Arrive(agent, 0);
    dearest += Advance(1) == "b+u=1@1" ? 1 : 0;
  }
  EXPECT_NEAR(dearest, 200, 40);  // The standard deviation is 11.5.
}

TEST_F(PoliciesTest, IdleBatchesCostNothingAtAnyScaleOfTime) {
  for (double window : {1e-300, 1e-9, 1.0, 1e300}) {
    for (const Policy& policy : {Policy(Batch{window}), Policy(BatchRandom{window})}) {
      Open(ByValue(policy));
      Arrive(Seller("s", 5), 1.7e9);
      Arrive(Buyer("low", 1), 1.7e9);
      EXPECT_EQ(Advance(1e305), "");
      Withdraw({"low"}, 1e305);
      Arrive(Buyer("b", 6), 1e305);
      EXPECT_TRUE(Advance(1e308).starts_with("b+s=1@")) << window;
    }
  }
}

TEST_F(PoliciesTest, ALastCallComesBeforeTheDeadlineOldestFirst) {
  Open(ByValue(LastCall{.threshold = 10, .last_threshold = 1}));
  Arrive(Buyer("at", 1, {.ttl = 5}), 0);
  Arrive(Buyer("old", 2, {.ttl = 5}), 0);
  Arrive(Buyer("new", 9, {.ttl = 5}), 0);
  Arrive(Seller("s", 0), 1);
  EXPECT_EQ(Arrive(Seller("late", -50), 5), "old+s=2@5, at expired@5, new expired@5");
}

TEST_F(PoliciesTest, ALastCallComesOnceAtItsLeadTime) {
  Open(ByValue(LastCall{.threshold = 10, .lead_time = 2}));
  Arrive(Buyer("early", 3, {.ttl = 3}), 0);
  Arrive(Buyer("b", 2, {.ttl = 6}), 0);
  EXPECT_EQ(Arrive(Seller("s", 0), 2), "");
  EXPECT_EQ(Advance(5), "early expired@3, b+s=2@4");
  Arrive(Seller("t", 0), 5);
  EXPECT_EQ(Arrive(Buyer("hurried", 1, {.ttl = 1}), 5), "hurried+t=1@5");
}

TEST_F(PoliciesTest, PricedRanksByUtilityLessPriceAndNeedsItsMargin) {
  Open(ByValue(Priced{{.buyer = {.base = 1}, .seller = {.base = 1, .class_prices = {{"van", 3}}}},
                      /*margin=*/0.5}));
  Arrive(Seller("van", 0, {.agent_class = "van"}), 0);
  Arrive(Seller("car", 2), 0);
  const std::vector<Candidate> ranked = market_.FindCandidates(Buyer("", 3), 5).value();
  ASSERT_EQ(ranked.size(), 2);
  EXPECT_EQ(ranked[0].visit->agent.id, "car");
  EXPECT_EQ(ranked[1].utility, 3);
  EXPECT_EQ(ranked[1].price, 4);
  EXPECT_EQ(Arrive(Buyer("at", 4.5), 0), "");
  EXPECT_EQ(Arrive(Buyer("b", 5), 0), "b+car=3@0");
}

}  // namespace
}  // namespace matcher::test
