// Ready times, lookahead, plans and the line, in cases that can be worked out by hand.
#include <cmath>
#include <string>

#include "tests/matcher/market/oracle/fixture.h"

namespace matcher::test {
namespace {

class TimeTest : public MarketTest {
 protected:
  static Agent Away(double seconds, Agent agent = {}) {
    agent.attributes["eta"] = seconds;
    return agent;
  }
  Explanation Why(const std::string& id) const { return market_.Explain({id}).value(); }
};

TEST_F(TimeTest, AJobStartsWhenItIsReadyAndTheSellerCanBeThere) {
  Open(ByValue(Greedy{}, {.travel_time = "seller.eta", .lookahead = 1000}));
  const auto pair = [&](const Agent& buyer, const Agent& seller) {
    Arrive(Seller("s", 0, seller), 10);
    return Arrive(Buyer("b", 1, buyer), 10);
  };
  EXPECT_EQ(pair({}, Away(30)), "b+s=1 from 40@10");
  EXPECT_EQ(pair({.ready_time = 100}, Away(30)), "b+s=1 from 100@10");
  EXPECT_EQ(pair({.ready_time = 100}, Away(30, {.ready_time = 90})), "b+s=1 from 120@10");
  EXPECT_EQ(pair({.ready_time = 5}, Away(-30, {.ready_time = 2})), "b+s=1@10");
}

TEST_F(TimeTest, APairThatWouldStartTooLateNeverMatches) {
  Open(ByValue(Greedy{}, {.travel_time = "seller.eta"}));
  Arrive(Seller("far", 0, Away(61)), 0);
  EXPECT_EQ(Arrive(Buyer("b", 9, {.ttl = 500, .latest_start_time = 60}), 0), "");
  EXPECT_EQ(Why("b").reason, WaitReason::kNoneCompatible);
  EXPECT_EQ(Why("b").ruled_out, RuledOut{.by_start_time = 1});
  EXPECT_EQ(Match({{"b"}, {"far"}}, 5, 0), "FAILED_PRECONDITION");
  EXPECT_EQ(Arrive(Seller("near", 8, Away(50)), 10), "b+near=1 from 60@10");
  Arrive(Buyer("c", 9, {.ttl = 500, .latest_start_time = 60}), 10);
  EXPECT_EQ(Advance(1000), "c expired@60");
}

TEST_F(TimeTest, ABookingTakesPartFromItsReadyTimeLessTheLookahead) {
  Open(ByValue(Greedy{}, {.lookahead = 600}));
  Arrive(Seller("s", 0), 0);
  EXPECT_EQ(Arrive(Buyer("b", 1, {.ttl = 30, .ready_time = 3600}), 0), "");
  EXPECT_EQ(Arrive(Buyer("c", 1, {.ttl = 30, .ready_time = 7200}), 0), "");
  EXPECT_EQ(market_.stats().sides.buyer.waiting, 2);
  EXPECT_TRUE(market_.FindCandidates(Seller("other", 0), 5).value().empty());
  EXPECT_EQ(Why("b").reason, WaitReason::kScheduled);
  EXPECT_EQ(Why("b").next_look_time, 3000);
  EXPECT_EQ(Why("b").place_in_line, 0);
  EXPECT_EQ(market_.NextDueTime(), 3000);
  EXPECT_EQ(Advance(9000), "b active@3000, b+s=1 from 3600@3000, c active@6600, c expired@6630");
}

TEST_F(TimeTest, ABookingCanBeMovedOrWithdrawn) {
  Arrive(Buyer("b", 1, {.ttl = 30, .ready_time = 100}), 0);
  Arrive(Buyer("c", 1, {.ready_time = 100}), 0);
  EXPECT_EQ(Update({"b"}, {.ready_time = 200}, 10), "");
  EXPECT_EQ(Withdraw({"c"}, 20), "c withdrew@20");
  EXPECT_EQ(Advance(1000), "b active@200, b expired@230");
}

// Batch would give the order to the first courier at 60.
TEST_F(TimeTest, APlanCommitsAtTheLastRunBeforeTheSellerMustLeave) {
  Open(ByValue(Plan{60}, {.travel_time = "seller.eta", .lookahead = 1000}));
  Arrive(Buyer("order", 10, {.ready_time = 400}), 0);
  Arrive(Seller("first", 5, Away(100)), 0);
  EXPECT_EQ(Advance(130), "");
  EXPECT_EQ(Why("order").reason, WaitReason::kPlanned);
  EXPECT_EQ(Why("order").best.value().visit->agent.id, "first");
  Arrive(Seller("better", 1, Away(40)), 130);
  EXPECT_EQ(Why("order").best.value().visit->agent.id, "better");
  // It must leave at 360, which is not before the run at 360.
  EXPECT_EQ(Advance(1000), "order+better=9 from 400@360");
}

TEST_F(TimeTest, APlanKeepsASellerForABetterJobThatIsNotReady) {
  Open(ByValue(Plan{60, /*floor=*/1}, {.lookahead = 1000}));
  Arrive(Seller("s", 0), 0);
  Arrive(Seller("dear", 8), 0);
  Arrive(Buyer("now", 3), 0);
  Arrive(Buyer("later", 9, {.ready_time = 200}), 0);
  EXPECT_EQ(Advance(1000), "later+s=9 from 200@180");
}

TEST_F(TimeTest, MaxWaitCoversOnlyItsSides) {
  Open(ByValue(UtilityThreshold{5}, {.max_wait = 30, .max_wait_for = {.buyer = true}}));
  Arrive(Seller("idle", 0), 0);
  EXPECT_EQ(Arrive(Buyer("b", 1), 100), "");
  EXPECT_EQ(Advance(1000), "b+idle=1@130");
}

TEST_F(TimeTest, ADeclineWithATtlReturnsARiderWhoseTimeHasRunOutToTheFront) {
  Arrive(Buyer("first", 1, {.ttl = 5}), 0);
  Arrive(Buyer("second", 1), 1);
  Arrive(Seller("s", 0), 2);
  EXPECT_EQ(DeclineLast({.buyer = true}, DeclineTerms{.ttl = 20}, 30), "declined buyer@30");
  EXPECT_EQ(Why("first").place_in_line, 1);
  EXPECT_EQ(Why("second").place_in_line, 2);
  EXPECT_EQ(Advance(100), "first expired@50");
}

TEST_F(TimeTest, ALineHoldsThoseWhoWantTheSameMatesByPriorityAndThenByWait) {
  Open(ByValue(Greedy{}, {.priority = "'urgent' in buyer.tags ? 100 : 0"}));
  Arrive(Buyer("a", 1, {.accepts = {"sales"}}), 0);
  Arrive(Buyer("b", 1, {.accepts = {"repairs"}}), 1);
  Arrive(Buyer("c", 1, {.accepts = {"sales"}}), 2);
  Arrive(Buyer("d", 1, {.accepts = {"sales"}, .tags = {"urgent"}}), 3);
  const auto places = [&](const std::string& ids) {
    std::string digits;
    for (const char id : ids) digits += std::to_string(Why({id}).place_in_line);
    return digits;
  };
  EXPECT_EQ(places("abcd"), "2131");
  EXPECT_EQ(Arrive(Seller("s", 0, {.agent_class = "sales"}), 4), "d+s=1@4");
  EXPECT_EQ(places("abc"), "112");
}

TEST_F(TimeTest, BadTimesAreRefusedByName) {
  const auto arrive = [&](const Agent& agent) {
    return market_.Arrive(Buyer("b", 0, agent), 0, events_);
  };
  for (const double bad : {std::nan(""), kNever, -kNever}) {
    EXPECT_TRUE(Names(arrive({.ready_time = bad}), "ready_time"));
    EXPECT_TRUE(Names(arrive({.latest_start_time = bad}), "latest_start_time"));
  }
  for (const double bad : {std::nan(""), -1.0}) {
    EXPECT_TRUE(Names(Market::Create({.lookahead = bad}).status(), "lookahead"));
    EXPECT_TRUE(Names(Market::Create({.recheck = bad}).status(), "recheck"));
    EXPECT_TRUE(Names(Market::Create({.policy = Plan{bad}}).status(), "policy.plan.window"));
    EXPECT_TRUE(Names(market_.Decline(1, {}, DeclineTerms{.ttl = bad}, 0, events_), "ttl"));
    EXPECT_TRUE(Names(arrive({.scores = {{"s", 1, bad}}}), "scores.ttl"));
  }
  EXPECT_TRUE(events_.empty());
}

}  // namespace
}  // namespace matcher::test
