// Visits, compatibility, declines and the utilities, case by case.
#include <limits>
#include <string>

#include "tests/matcher/market/oracle/fixture.h"

namespace matcher::test {
namespace {

using RulesTest = MarketTest;

TEST_F(RulesTest, BestMateWinsAndTheOldestOnATie) {
  for (const Agent& seller : {Seller("dear", 3), Seller("old", 1), Seller("new", 1)})
    Arrive(seller, 0);
  EXPECT_EQ(Arrive(Buyer("a", 5), 1), "a+old=4@1");
  EXPECT_EQ(Arrive(Buyer("b", 5), 2), "b+new=4@2");
  EXPECT_EQ(market_.stats().total_utility, 8);
}

TEST_F(RulesTest, APairAtMinUtilityNeverMatches) {
  Open(ByValue(Greedy{}, {.min_utility = -2}));
  Arrive(Seller("s", 5), 0);
  EXPECT_EQ(Arrive(Buyer("at", 3), 0), "");
  EXPECT_EQ(Arrive(Buyer("above", 4), 0), "above+s=-1@0");
}

TEST_F(RulesTest, BothMustAcceptAndNeitherExclude) {
  Arrive(Seller("s", 0, {.agent_class = "van", .accepts = {"firm"}, .excludes = {"banned"}}), 0);
  EXPECT_EQ(Arrive(Buyer("classless", 1), 0), "");
  EXPECT_EQ(Arrive(Buyer("picky", 1, {.agent_class = "firm", .accepts = {"car"}}), 0), "");
  EXPECT_EQ(Arrive(Buyer("banned", 1, {.agent_class = "firm"}), 0), "");
  EXPECT_EQ(Arrive(Buyer("wary", 1, {.agent_class = "firm", .excludes = {"s"}}), 0), "");
  EXPECT_EQ(Arrive(Buyer("b", 1, {.agent_class = "firm", .accepts = {"car", "van"}}), 0),
            "b+s=1@0");
}

TEST_F(RulesTest, AnAgentIsGoneAtItsDeadlineBeforeAnArrival) {
  Open(ByValue(Greedy{}, {.default_ttl = 5}));
  Arrive(Seller("s", 0), 1);
  EXPECT_EQ(market_.NextDueTime(), 6);
  EXPECT_EQ(Arrive(Buyer("s", 1, {.ttl = 10}), 6), "s expired@6");
  EXPECT_EQ(Advance(100), "s expired@16");
  EXPECT_EQ(market_.NextDueTime(), kNever);
}

TEST_F(RulesTest, NoTimeToLiveIsNowOrNever) {
  EXPECT_EQ(Arrive(Buyer("early", 1, {.ttl = 0}), 0), "early expired@0");
  Arrive(Seller("s", 0), 0);
  EXPECT_EQ(Arrive(Buyer("b", 1, {.ttl = 0}), 0), "b+s=1@0");
}

TEST_F(RulesTest, ALateCommandHappensNow) {
  Advance(10);
  Arrive(Buyer("b", 1, {.ttl = 1}), 3);
  EXPECT_EQ(market_.FindWaiting("b")->arrival_time, 10);
  EXPECT_EQ(Advance(11), "b expired@11");
}

TEST_F(RulesTest, AnIdMayComeBackAndAStaleTokenCannotTouchIt) {
  Arrive(Buyer("b", 1), 0);
  const uint64_t first = market_.FindWaiting("b")->token;
  EXPECT_EQ(Arrive(Seller("b", 0), 50), "ALREADY_EXISTS");
  EXPECT_EQ(Withdraw({"b", first}, 1), "b withdrew@1");
  EXPECT_EQ(Arrive(Buyer("b", 1), 2), "");
  EXPECT_EQ(Withdraw({"b", first}, 50), "NOT_FOUND");
  EXPECT_EQ(Update({"b", first}, {.value = 2}, 50), "NOT_FOUND");
  EXPECT_EQ(Withdraw({"b"}, 3), "b withdrew@3");
}

TEST_F(RulesTest, AnUpdateKeepsSeniorityAndCountsTtlAfresh) {
  Arrive(Seller("old", 9, {.ttl = 2}), 0);
  Arrive(Seller("new", 1), 0);
  Update({"old"}, {.value = 1, .ttl = 2}, 1);
  Arrive(Buyer("b", 0), 1);
  EXPECT_EQ(Update({"b"}, {.value = 4}, 2.5), "b+old=3@2.5");
}

TEST_F(RulesTest, DeclinedPartiesReturnButNeverMeetAgain) {
  Arrive(Seller("s", 0), 0);
  Arrive(Buyer("b", 5), 0);
  EXPECT_EQ(DeclineLast({true, true}, 1), "declined buyer seller@1");
  EXPECT_EQ(DeclineLast({true, true}, 1), "NOT_FOUND");
  EXPECT_EQ(Update({"b"}, {.excludes = std::vector<std::string>()}, 1), "");
  EXPECT_EQ(Arrive(Seller("next", 2), 2), "b+next=3@2");
  EXPECT_EQ(DeclineLast({false, true}, 3), "declined seller@3");
  EXPECT_EQ(market_.stats(), (MarketStats{{.buyer = {.arrived = 1, .withdrawn = 1},
                                           .seller = {.arrived = 2, .waiting = 2}}}));
}

TEST_F(RulesTest, ADeclineReturnsNobodyPastADeadlineOrWhoseIdCameBack) {
  Arrive(Seller("s", 0, {.ttl = 3}), 0);
  Arrive(Buyer("b", 5), 0);
  Arrive(Buyer("b", 5), 1);
  Withdraw({"b"}, 2);
  EXPECT_EQ(DeclineLast({true, true}, 3), "declined@3");
}

TEST_F(RulesTest, AMatchIsFinalAtTheEndOfItsWindow) {
  Arrive(Seller("s", 0), 0);
  Arrive(Buyer("b", 5), 0);
  EXPECT_EQ(DeclineLast({}, 60), "NOT_FOUND");
  EXPECT_EQ(DeclineLast({}, 59.5), "declined@59.5");
}

TEST_F(RulesTest, AVisitRemembersABoundedNumberOfDeclines) {
  Arrive(Buyer("b", 5), 0);
  for (size_t i = 0; i <= kMaxExcludes; ++i) {
    Arrive(Seller(std::to_string(i), 0), 0);
    DeclineLast({.buyer = true}, 0);
    events_.end()[-1] = events_.end()[-2] = {};  // Each would keep a copy of the list.
  }
  const std::vector<std::string> declined = market_.FindWaiting("b")->declined;
  EXPECT_EQ(declined.size(), kMaxExcludes);
  EXPECT_EQ(declined.front(), "1");
}

TEST_F(RulesTest, NothingMatchesWhilePaused) {
  Open(ByValue(Greedy{}, {.paused = true}));
  Arrive(Seller("s", 0), 0);
  EXPECT_EQ(Arrive(Buyer("a", 1), 0), "");
  EXPECT_EQ(Reconfigure(ByValue(Greedy{}), 1), "a+s=1@1");
}

TEST_F(RulesTest, DotIsSummedInDoublesInOrder) {
  Open({.utility = DotUtility{}});
  Arrive(Seller("s", 0, {.features = {0x1p30F, 1, -0x1p30F, 1}}), 0);
  EXPECT_EQ(Arrive(Buyer("lost", 0, {.features = {0x1p30F, 1, 0x1p30F, 0}}), 0), "");
  EXPECT_EQ(Arrive(Buyer("kept", 0, {.features = {1, 1, 1, 2}}), 0), "kept+s=3@0");
}

TEST_F(RulesTest, SurplusChargesGreatCircleKilometres) {
  Open({.utility = SurplusUtility{.distance_cost = 2}});
  Arrive(Seller("s", 100, {.location = Location{0, 179.5}}), 0);
  // One degree is 111.195 km.
  EXPECT_EQ(Arrive(Buyer("b", 400, {.location = Location{0, -179.5}}), 0), "b+s=77.6098@0");
}

TEST_F(RulesTest, MaxDistanceItselfIsWithinReach) {
  Open({.utility = SurplusUtility{
            .distance_cost = 1, .max_distance = 5, .distance = DistanceKind::kFeatures}});
  Arrive(Seller("s", 0, {.features = {0, 0}}), 0);
  EXPECT_EQ(Arrive(Buyer("far", 100, {.features = {3, 4.001F}}), 0), "");
  EXPECT_EQ(Arrive(Buyer("b", 7, {.features = {3, 4}}), 0), "b+s=2@0");
}

TEST_F(RulesTest, ScoresLastWhileBothWait) {
  Open({.utility = ScoresUtility{}, .policy = UtilityThreshold{5}});
  Arrive(Seller("s", 0), 0);
  Arrive(Seller("t", 0), 0);
  Arrive(Buyer("b", 0, {.scores = {{"s", 3}, {"gone", 9}, {"t", 4}}}), 0);
  EXPECT_EQ(std::get<Arrived>(events_.back().what).ignored_scores,
            std::vector<std::string>{"gone"});
  Withdraw({"t"}, 1);
  Arrive(Seller("t", 0), 1);
  EXPECT_EQ(Reconfigure({.utility = ScoresUtility{}}, 2), "b+s=3@2");
  Arrive(Buyer("c", 0), 3);
  EXPECT_EQ(Update({"c"}, {.scores = {{"t", 1}}}, 3), "c+t=1@3");
}

TEST_F(RulesTest, TheTotalStaysFinite) {
  for (const char* id : {"a", "b"}) {
    Arrive(Seller("s", 0), 0);
    Arrive(Buyer(id, 1e308), 0);
  }
  EXPECT_EQ(market_.stats().total_utility, std::numeric_limits<double>::max());
  EXPECT_TRUE(Market::Restore(market_.TakeSnapshot()).ok());
}

TEST_F(RulesTest, ListingPagesOldestFirst) {
  for (const char* id : {"a", "b", "c", "d"}) Arrive(Buyer(id, id[0] == 'b' ? 9 : 1), 0);
  Arrive(Seller("s", 5), 0);
  const std::vector<VisitPtr> page = market_.ListWaiting(0, 2);
  ASSERT_EQ(page.size(), 2);
  EXPECT_EQ(page[0]->agent.id + page[1]->agent.id, "ac");
  const std::vector<VisitPtr> rest = market_.ListWaiting(page[1]->token, 9);
  ASSERT_EQ(rest.size(), 1);
  EXPECT_EQ(*rest[0], *market_.FindWaiting("d"));
}

}  // namespace
}  // namespace matcher::test
