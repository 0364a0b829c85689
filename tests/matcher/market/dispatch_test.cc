// Offers, filters, a longest wait, and messages that are late or cross, each by a worked example.
#include <algorithm>
#include <cmath>
#include <memory>
#include <string>

#include "tests/matcher/market/oracle/fixture.h"

namespace matcher::test {
namespace {

using DispatchTest = MarketTest;

constexpr Location kBridge{51.5, -0.1};
constexpr Location kOneKmNorth{51.509, -0.1};

TEST_F(DispatchTest, ARiderWhoCancelledTooLateDoesNotReturn) {
  Arrive(Seller("d1", 1), 0);
  Arrive(Seller("d2", 2), 0);
  EXPECT_EQ(Arrive(Buyer("r1", 9), 1), "r1+d1=8@1");
  EXPECT_EQ(Withdraw({"r1"}, 2), "NOT_FOUND");
  EXPECT_EQ(DeclineLast({.buyer = true}, 3), "declined@3");
  EXPECT_EQ(market_.stats().sides.buyer.withdrawn, 1);
}

TEST_F(DispatchTest, TheOnlyDriverIsAskedAgainAfterARest) {
  Arrive(Seller("d", 1), 0);
  Arrive(Buyer("r", 9), 0);
  EXPECT_EQ(DeclineLast({true, true}, 30, 5), "declined buyer seller@5");
  EXPECT_EQ(market_.NextDueTime(), 35);
  EXPECT_EQ(Advance(100), "r+d=8@35");
}

TEST_F(DispatchTest, AnUnansweredOfferGoesToTheNextDriverAndComesBack) {
  Open(ByValue(Greedy{}, {.offer = OfferTerms{.timeout = 10, .retry_after = 25}}));
  Arrive(Seller("near", 1), 0);
  Arrive(Seller("far", 2), 0);
  EXPECT_EQ(Arrive(Buyer("r", 9), 0), "r+near=8@0");
  EXPECT_EQ(Arrive(Seller("near", 1), 1), "ALREADY_EXISTS");
  EXPECT_EQ(Update({"near"}, {.value = 3}, 2), "");
  EXPECT_EQ(Advance(36),
            "timed out buyer seller@10, r+far=7@10, timed out buyer seller@20, r+near=6@35");
  EXPECT_EQ(AcceptLast(Side::kBuyer, 37), "");
  EXPECT_EQ(market_.stats().sides.seller.offered, 1);
  EXPECT_EQ(AcceptLast(Side::kSeller, 38), "");
  EXPECT_EQ(Advance(1000), "");
  EXPECT_EQ(market_.stats().sides.seller, (SideStats{.arrived = 2, .waiting = 1, .matched = 1}));
}

TEST_F(DispatchTest, TheOnlyDriverGetsAMissedRiderAgainUntilHeHasMissedThree) {
  Open(ByValue(Greedy{}, {.offer = OfferTerms{.timeout = 15}}));
  Arrive(Seller("d", 1), 0);
  Arrive(Buyer("r", 9), 0);
  EXPECT_EQ(Advance(3600),
            "timed out buyer seller@15, r+d=8@75, timed out buyer seller@90, r+d=8@150, "
            "timed out buyer@165");
  const auto last = std::ranges::find(events_, 165, &Event::time);
  EXPECT_EQ(std::get<Declined>(last->what).reached_max_timeouts, BySide<bool>{.seller = true});
}

TEST_F(DispatchTest, AnAnswerOrDowntimeDoesNotCountAsSilence) {
  Open(
      ByValue(Greedy{}, {.offer = OfferTerms{.timeout = 10, .retry_after = 0, .max_timeouts = 2}}));
  Arrive(Seller("d", 1), 0);
  Arrive(Buyer("r", 9), 0);
  Advance(10);
  EXPECT_EQ(DeclineLast({true, true}, 0, 11), "declined buyer seller@11, r+d=8@11");
  Advance(21);
  ASSERT_TRUE(market_.Resume(100, events_).ok());
  EXPECT_EQ(market_.FindOffer("d")->seller->timeouts, 1);
  Advance(110);
  EXPECT_EQ(market_.stats().sides.seller.withdrawn, 1);
}

TEST_F(DispatchTest, SilentSellersDoNotKeepARiderFromOneWhoWasNeverAsked) {
  for (const Policy& policy : {Policy(Greedy{}), Policy(Batch{.window = 1}), Policy(Adaptive{})}) {
    Open(ByValue(policy,
                 {.offer = OfferTerms{.timeout = 15, .retry_after = 20, .max_timeouts = 0}}));
    for (int i = 0; i < 7; ++i) Arrive(Seller(std::to_string(i), i), 0);
    Arrive(Buyer("r", 9), 0);
    Advance(7 * 17);
    std::string asked;
    for (const Event& event : events_) {
      if (const auto* match = std::get_if<Matched>(&event.what)) asked += match->seller->agent.id;
    }
    EXPECT_EQ(asked, "01234560") << policy.index();
  }
}

TEST_F(DispatchTest, EndingAPauseOrLoweringAThresholdMatchesThoseWhoQualify) {
  for (const MarketConfig& before :
       {ByValue(Greedy{}, {.paused = true}), ByValue(UtilityThreshold{20})}) {
    Open(before);
    Arrive(Seller("d", 1), 0);
    Arrive(Buyer("r", 9), 0);
    EXPECT_EQ(Reconfigure(ByValue(UtilityThreshold{5}), 3), "r+d=8@3");
  }
}

TEST_F(DispatchTest, AnUnsetDistanceIsBetweenLocationsUnlessHistoryHasSettledOnFeatures) {
  const MarketConfig config{.utility = SurplusUtility{.max_distance = 5}};
  Open(config);
  const Agent described = Seller("d", 1, {.features = {1, 2}});
  EXPECT_TRUE(Names(market_.Arrive(described, 0, events_), "DISTANCE_FEATURES"));
  Arrive(Seller("sydney", 1, {.location = Location{-33.9, 151.2}, .features = {1, 2}}), 0);
  EXPECT_EQ(Arrive(Buyer("york", 9, {.location = Location{40.7, -74}, .features = {1, 2}}), 0), "");

  Open(config);
  ASSERT_TRUE(market_.Apply({1, 0, Arrived{std::make_shared<Visit>(Visit{described, 1})}}).ok());
  market_ = Market::Restore(market_.TakeSnapshot()).value();
  EXPECT_EQ(Arrive(Buyer("r", 9, {.features = {1, 3}}), 0), "r+d=8@0");
}

TEST_F(DispatchTest, EqualAgentsGoOldestFirstInABatchOfAnySize) {
  // The second is too large to solve exactly.
  for (const int buyers : {7, 3400}) {
    Open({.utility = SurplusUtility{}, .policy = Batch{.window = 10}});
    const int sellers = buyers * 4 / 5;
    for (int i = 0; i < buyers; ++i) Arrive(Buyer("b" + std::to_string(i), 9000), 0);
    for (int i = 0; i < sellers; ++i)
      Arrive(Seller("s" + std::to_string(i), i * 5 % sellers / 2.0), 0);
    events_.clear();
    ASSERT_TRUE(market_.AdvanceTime(10, events_).ok());
    ASSERT_EQ(events_.size(), sellers);
    double last_utility = kNever;
    for (int i = 0; i < sellers; ++i) {
      const auto& match = std::get<Matched>(events_[i].what);
      ASSERT_EQ(match.buyer->agent.id, "b" + std::to_string(i));
      ASSERT_LE(match.utility, last_utility);
      last_utility = match.utility;
      ASSERT_EQ(match.cause == MatchCause::kBatch, buyers == 7);
    }
  }
}

TEST_F(DispatchTest, AnAcceptanceThatCrossesACancellationOrTheTimeoutIsRefused) {
  Open(ByValue(Greedy{}, {.offer = OfferTerms{.timeout = 10}}));
  Arrive(Seller("d", 1), 0);
  Arrive(Buyer("r", 9), 0);
  EXPECT_EQ(Withdraw({"r"}, 1), "NOT_FOUND");
  EXPECT_EQ(AcceptLast(Side::kSeller, 2), "FAILED_PRECONDITION");
  EXPECT_EQ(AcceptLast(Side::kSeller, 10), "NOT_FOUND");
  EXPECT_EQ(Advance(10), "timed out seller@10");
}

TEST_F(DispatchTest, AJumpOfTheClockPlaysABoundedNumberOfOffers) {
  Open(ByValue(Greedy{},
               {.offer = OfferTerms{.timeout = 0.001, .retry_after = 0, .max_timeouts = 0}}));
  Arrive(Seller("d", 1), 0);
  Arrive(Buyer("r", 9), 0);
  for (const double time : {1e9, 1e300}) {
    const uint64_t before = market_.sequence();
    Advance(time);
    EXPECT_LT(market_.sequence() - before, 3000);
    EXPECT_EQ(market_.stats().sides.buyer.offered, 1);
  }
}

TEST_F(DispatchTest, APositionThatWasOvertakenIsIgnored) {
  Arrive(Seller("d", 0, {.location = kBridge}), 0);
  Update({"d"}, {.location = kOneKmNorth, .observed_time = 4}, 5);
  Update({"d"}, {.value = 1}, 5);
  const uint64_t sequence = market_.sequence();
  EXPECT_EQ(Update({"d"}, {.location = kBridge, .observed_time = 2}, 6), "");
  EXPECT_EQ(market_.sequence(), sequence);
  EXPECT_EQ(market_.FindWaiting("d")->agent.location, kOneKmNorth);
}

TEST_F(DispatchTest, AClassIsFreeOnceItsAgentsHaveGone) {
  const auto of_class = [](int number) {
    return Agent{.agent_class = std::to_string(number), .ttl = 10};
  };
  for (int i = 0; i < 64; ++i) Arrive(Seller("s" + std::to_string(i), i, of_class(i)), 0);
  EXPECT_EQ(Arrive(Seller("extra", 99, of_class(64)), 1), "INVALID_ARGUMENT");
  EXPECT_EQ(Update({"s63"}, {.agent_class = "its new one"}, 1), "");
  EXPECT_EQ(Withdraw({"s5"}, 1), "s5 withdrew@1");
  EXPECT_EQ(Arrive(Seller("s5", 99, of_class(64)), 1), "");
  EXPECT_EQ(Arrive(Buyer("b", 0.5), 1), "b+s0=0.5@1");
  EXPECT_EQ(Arrive(Seller("after a match", 99, of_class(65)), 1), "");
  market_ = Market::Restore(market_.TakeSnapshot()).value();
  EXPECT_EQ(DeclineLast({true, true}, 2), "declined buyer@2");  // Class 0 no longer fits.
  ASSERT_TRUE(market_.Arrive(Seller("after deadlines", 99, of_class(66)), 10, events_).ok());
  // A bit that is used again does not bring back the class that had it.
  EXPECT_TRUE(market_.FindCandidates(Buyer("", 200, {.accepts = {"1"}}), 9)->empty());
  EXPECT_EQ(market_.FindCandidates(Buyer("", 200, {.accepts = {"66"}}), 9)->size(), 1);
}

TEST_F(DispatchTest, TheConfigCanSayWhatDistanceMeans) {
  MarketConfig config{.utility = SurplusUtility{1, std::nullopt, DistanceKind::kLocation}};
  Open(config);
  EXPECT_TRUE(
      Names(market_.Arrive(Seller("odd", 0, {.features = {1}}), 0, events_), "agent.location"));
  EXPECT_EQ(Arrive(Seller("d", 0, {.location = kBridge}), 0), "");
  EXPECT_EQ(Reconfigure({.utility = SurplusUtility{1}}, 0), "");
  EXPECT_EQ(Reconfigure(config, 0), "");
  std::get<SurplusUtility>(config.utility).distance = DistanceKind::kFeatures;
  EXPECT_EQ(Reconfigure(config, 0), "FAILED_PRECONDITION");
  Open(config);
  EXPECT_TRUE(
      Names(market_.Arrive(Seller("odd", 0, {.location = kBridge}), 0, events_), "agent.features"));
  Arrive(Seller("d", 0, {.location = kBridge, .features = {0}}), 0);
  EXPECT_EQ(Arrive(Buyer("r", 9, {.location = kOneKmNorth, .features = {3}}), 0), "r+d=6@0");
}

TEST_F(DispatchTest, CandidatesLeaveOutADriverWhoDeclined) {
  Arrive(Seller("d", 1), 0);
  Arrive(Buyer("r", 9), 0);
  DeclineLast({.buyer = true}, 1);
  EXPECT_EQ(Arrive(Seller("d", 1), 2), "");
  EXPECT_TRUE(market_.FindCandidates(Buyer("r", 9), 5)->empty());
  EXPECT_EQ(market_.FindCandidates(Buyer("another", 9), 5)->size(), 1);
}

TEST_F(DispatchTest, FiltersHoldBothWaysAndIncludeTheirEnds) {
  Arrive(Seller("too far for her", 0,
                {.location = kOneKmNorth,
                 .max_distance = 1,
                 .tags = {"ramp"},
                 .attributes = {{"seats", 4}}}),
         0);
  Arrive(Seller("no ramp", 0, {.attributes = {{"seats", 4}}}), 0);
  Arrive(Seller("no seats", 0, {.tags = {"ramp"}}), 0);
  Arrive(
      Seller(
          "wants a rating", 0,
          {.tags = {"ramp"}, .attributes = {{"seats", 4}}, .ranges = {{"rating", {.min = 4.6}}}}),
      0);
  Arrive(Seller("right", 5,
                {.location = kOneKmNorth,
                 .max_distance = 1.001,
                 .tags = {"pets", "ramp"},
                 .attributes = {{"seats", 4}}}),
         0);
  EXPECT_EQ(Arrive(Buyer("r", 9,
                         {.location = kBridge,
                          .required_tags = {"ramp"},
                          .attributes = {{"rating", 4.5}},
                          .ranges = {{"seats", {4, 4}}}}),
                   0),
            "r+right=4@0");
}

TEST_F(DispatchTest, BadFiltersAndTermsAreNamed) {
  const auto refusal = [&](Agent agent) {
    return market_.Arrive(Buyer("r", 0, std::move(agent)), 0, events_);
  };
  EXPECT_TRUE(Names(refusal({.max_distance = 1}), "agent.location is missing"));
  EXPECT_TRUE(Names(refusal({.location = kBridge, .max_distance = -1}), "agent.max_distance"));
  EXPECT_TRUE(Names(refusal({.tags = std::vector<std::string>(kMaxTags + 1, "t")}), "64"));
  EXPECT_TRUE(Names(refusal({.required_tags = {""}}), "agent.required_tags"));
  EXPECT_TRUE(Names(refusal({.attributes = {{"seats", NAN}}}), "seats"));
  EXPECT_TRUE(Names(refusal({.ranges = {{"seats", {.max = kNever}}}}), "seats"));
  EXPECT_TRUE(Names(refusal({.ranges = {{"seats", {2, 1}}}}), "above its max"));
  EXPECT_TRUE(Names(Market::Create({.max_wait = -1}).status(), "max_wait"));
  EXPECT_TRUE(Names(Market::Create({.offer = OfferTerms{}}).status(), "offer.timeout"));
  EXPECT_TRUE(Names(Market::Create({.offer = OfferTerms{1, {}}}).status(), "offer.accepted_by"));
  EXPECT_TRUE(Names(market_.Decline(1, {}, NAN, 0, events_), "retry_after"));
  EXPECT_TRUE(events_.empty());
}

TEST_F(DispatchTest, NobodyIsHeldBackBeyondMaxWait) {
  Open(ByValue(UtilityThreshold{100}, {.max_wait = 60}));
  Arrive(Buyer("first", 5), 0);
  Arrive(Buyer("second", 6), 1);
  Arrive(Buyer("rich", 9), 2);
  Arrive(Seller("dear", 4), 30);
  EXPECT_EQ(Advance(100), "first+dear=1@60");
  EXPECT_EQ(Arrive(Seller("next", 1), 100), "second+next=5@100");
}

TEST_F(DispatchTest, TheAdaptivePolicyKeepsThePromiseToo) {
  Open(ByValue(Adaptive{}, {.default_ttl = 200, .max_wait = 5}));
  for (int i = 0; i < 3000; ++i) {
    const double value = std::exp(i * 7919 % 101 / 25.0);
    Arrive(i % 3 == 0 ? Seller(std::to_string(i), 0) : Buyer(std::to_string(i), value), i);
    for (const VisitPtr& visit : market_.ListWaiting(0, 3)) {
      const bool has_mate = !market_.FindCandidates(visit->agent, 1)->empty();
      ASSERT_FALSE(has_mate && i >= visit->arrival_time + 5) << i;
    }
  }
  EXPECT_GT(
      std::ranges::count_if(
          events_, [](const Event& event) { return std::holds_alternative<Retuned>(event.what); }),
      0);
}

TEST_F(DispatchTest, ADispatcherOverridesThePolicyButNotTheRules) {
  Open(ByValue(UtilityThreshold{100}));
  Arrive(Buyer("r", 5, {.excludes = {"ex"}}), 0);
  for (const Agent& driver : {Seller("best", 0), Seller("ex", 0), Seller("dear", 7)})
    Arrive(driver, 0);
  EXPECT_EQ(Match({{"r"}, {"ex"}}, std::nullopt, 1), "FAILED_PRECONDITION");
  EXPECT_EQ(Match({{"r"}, {"dear"}}, std::nullopt, 1), "FAILED_PRECONDITION");
  EXPECT_EQ(Match({{"r"}, {"dear"}}, 0.5, 1), "r+dear=0.5@1");
  EXPECT_EQ(Match({{"r"}, {"best"}}, std::nullopt, 1), "NOT_FOUND");
}

}  // namespace
}  // namespace matcher::test
