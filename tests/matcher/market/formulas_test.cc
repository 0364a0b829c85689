// Markets with formulas, in cases that can be worked out by hand.
#include <vector>

#include "tests/matcher/market/oracle/fixture.h"

namespace matcher::test {
namespace {

using FormulasTest = MarketTest;

TEST_F(FormulasTest, APairThatWaitingAllowsMatchesAtTheNextRecheck) {
  Open(ByValue(Greedy{}, {.allow = "seller.tier == 1 || buyer.waited > 30", .recheck = 4}));
  Arrive(Seller("s", 0, {.attributes = {{"tier", 2}}}), 0);
  Arrive(Buyer("b", 1), 1);
  const Explanation why = market_.Explain({"b"}).value();
  EXPECT_EQ(why.reason, WaitReason::kNoneCompatible);
  EXPECT_EQ(why.ruled_out, RuledOut{.by_allow = 1});
  EXPECT_EQ(why.next_look_time, 5);
  EXPECT_EQ(Advance(100), "b+s=1@32");  // At the seller's eighth.
  EXPECT_EQ(std::get<Matched>(events_.back().what).cause, MatchCause::kRecheck);
}

TEST_F(FormulasTest, NothingIsDueUnlessAFormulaReadsTheTime) {
  Open(ByValue(Greedy{}, {.allow = "seller.value > 0"}));
  Arrive(Seller("s", 0), 0);
  Arrive(Buyer("b", 1), 0);
  EXPECT_EQ(market_.NextDueTime(), kNever);
}

TEST_F(FormulasTest, APriorityCountsInChoicesButNotInTotalsOrAgainstMinUtility) {
  Open(ByValue(UtilityThreshold{5},
               {.min_utility = 1, .priority = "buyer.class == 'urgent' ? 100 : 0"}));
  Arrive(Buyer("rich", 50), 0);
  Arrive(Buyer("worthless", 1, {.agent_class = "urgent"}), 0);
  Arrive(Buyer("urgent", 2, {.agent_class = "urgent"}), 0);
  EXPECT_EQ(Arrive(Seller("s", 0), 1), "urgent+s=2@1");
  EXPECT_EQ(Arrive(Seller("t", 0), 2), "rich+t=50@2");
  EXPECT_EQ(Arrive(Seller("u", 0), 3), "");
  EXPECT_EQ(market_.stats().total_utility, 52);
}

TEST_F(FormulasTest, AScoreCountsOnlyForItsVisitAndItsTtl) {
  Open({.utility = FormulaUtility{"has(score) ? score : 1"}, .policy = Batch{10}});
  Arrive(Seller("s", 0), 0);
  Arrive(Buyer("b", 0, {.scores = {{"s", 7, /*ttl=*/11, /*token=*/1}}}), 0);
  EXPECT_EQ(Advance(10), "b+s=7@10");
  Arrive(Seller("s", 0), 11);
  Arrive(Buyer("b", 0, {.scores = {{"s", 7, {}, /*token=*/1}}}), 11);
  EXPECT_EQ(Advance(20), "b+s=1@20");
  Arrive(Seller("s", 0), 21);
  Arrive(Buyer("b", 0, {.scores = {{"s", 7, /*ttl=*/8}}}), 21);
  EXPECT_EQ(Advance(30), "b+s=1@30");
}

TEST_F(FormulasTest, ABatchSeesThatABadScoreHasRunOut) {
  Open({.utility = FormulaUtility{"has(score) ? score : 1"}, .policy = Batch{10}});
  Arrive(Seller("s", 0), 0);
  Arrive(Buyer("b", 0, {.scores = {{"s", -1, /*ttl=*/25}}}), 0);
  EXPECT_EQ(Advance(100), "b+s=1@30");
}

TEST_F(FormulasTest, ADispatchersUtilityStandsInForAScoreButNotForDistance) {
  Open({.utility = SurplusUtility{0, /*max_distance=*/5}, .priority = "score"});
  Arrive(Buyer("b", 1, {.location = Location{0, 0}}), 0);
  Arrive(Seller("far", 0, {.location = Location{1, 0}}), 0);
  Arrive(Seller("near", 0, {.location = Location{0, 0}}), 0);
  EXPECT_EQ(Match({{"b"}, {"far"}}, 3, 1), "FAILED_PRECONDITION");
  EXPECT_EQ(Match({{"b"}, {"near"}}, 3, 1), "b+near=3@1");
}

TEST_F(FormulasTest, AfterADeclineOnlyThoseWhoFitANewUtilityReturn) {
  for (const size_t dimensions : {0, 2, 3}) {
    Open(ByValue(Greedy{}));
    Arrive(Buyer("b", 1, {.features = std::vector<float>(dimensions, 1)}), 0);
    Arrive(Seller("s", 0, {.features = {1, 2}}), 0);
    Reconfigure({.utility = DotUtility{}}, 1);
    EXPECT_EQ(DeclineLast({true, true}, 2), dimensions == 0   ? "declined seller@2"
                                            : dimensions == 2 ? "declined buyer seller@2"
                                                              : "declined buyer@2");
    EXPECT_TRUE(
        Names(market_.Arrive(Buyer("c", 0, {.features = {1}}), 3, events_), "agent.features"));
  }
}

TEST_F(FormulasTest, AnAgentThatLacksWhatIsReadIsRefusedByName) {
  Open({.utility = FormulaUtility{"seller.rating - distance"}});
  const auto arrive = [&](const Agent& agent) { return market_.Arrive(agent, 0, events_); };
  EXPECT_TRUE(Names(arrive(Buyer("b", 0)), "agent.location"));
  const absl::Status status =
      arrive(Seller("s", 0, {.location = Location{}, .attributes = {{"ratnig", 4}}}));
  EXPECT_TRUE(Names(status, "rating"));
  EXPECT_TRUE(Names(status, "ratnig"));
  EXPECT_EQ(arrive(Buyer("b", 0, {.location = Location{}})), absl::OkStatus());
}

TEST_F(FormulasTest, TheHighestPriorityGoesFirstAfterAPause) {
  MarketConfig config{.utility = FormulaUtility{"1"}, .paused = true, .priority = "buyer.value"};
  Open(config);
  Arrive(Buyer("first", 1), 0);
  Arrive(Buyer("urgent", 9), 1);
  Arrive(Seller("s", 0), 2);
  config.paused = false;
  EXPECT_EQ(Reconfigure(config, 3), "urgent+s=1@3");
}

TEST_F(FormulasTest, ANewUtilityKeepsEveryonesPlaceInLine) {
  Arrive(Buyer("first", 1), 0);
  Arrive(Buyer("second", 2), 1);
  Arrive(Seller("s", 5, {.attributes = {{"rating", 4}}}), 2);
  EXPECT_EQ(Reconfigure({.utility = FormulaUtility{"seller.rating"}}, 3), "first+s=4@3");
}

}  // namespace
}  // namespace matcher::test
