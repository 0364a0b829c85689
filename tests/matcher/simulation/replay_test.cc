#include "tests/matcher/simulation/fixture.h"

namespace matcher::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

constexpr bool kDeadlinesKnown = true;

std::vector<std::string> MatchesOf(const std::string& rows, const std::string& policy,
                                   bool deadlines_known = false) {
  const MarketLog log = LogFrom(kHeader + rows);
  return Matches(log, Play(log, ConfigFrom(policy), deadlines_known));
}

TEST(Replay, RecordsEveryFate) {
  const MarketLog log = LogFrom(
      absl::StrCat(kHeader, "s,seller,0,9,1\nb,buyer,2,9,5\nc,buyer,3,4,5\nd,buyer,4,,5\n"));
  const Replayed replayed = Play(log, ConfigFrom("greedy"));
  EXPECT_EQ(replayed.total_utility, 4);
  EXPECT_EQ(replayed.matches, 1);
  using testing::FieldsAre;
  EXPECT_THAT(replayed.fates,
              ElementsAre(FieldsAre(2, 4, 1, 2), FieldsAre(2, 4, 0, 2), FieldsAre(7, 0, kNoMate, 0),
                          FieldsAre(kNever, 0, kNoMate, 0)));
}

TEST(Replay, EqualTimesArriveInFileOrder) {
  EXPECT_THAT(MatchesOf("z,buyer,1,9,2\na,buyer,1,9,8\ns,seller,0,9,0\n", "greedy"),
              ElementsAre("z+s=2@1"));
}

TEST(Replay, AnAgentIsGoneBeforeAnArrivalAtItsDeadline) {
  for (bool known : {false, true}) {
    EXPECT_THAT(MatchesOf("s,seller,0,5,0\nb,buyer,5,9,3\n", "greedy", known), IsEmpty());
    EXPECT_THAT(MatchesOf("s,seller,0,5,0\nb,buyer,4.5,9,3\n", "greedy", known),
                ElementsAre("b+s=3@4.5"));
  }
}

TEST(Replay, AnAgentWithNoPatienceMatchesOnArrivalOrNever) {
  for (bool known : {false, true}) {
    EXPECT_THAT(MatchesOf("a,buyer,0,0,9\ns,seller,0,5,0\nb,buyer,1,0,3\n", "greedy", known),
                ElementsAre("b+s=3@1"));
  }
}

TEST(Replay, BatchesCountFromTheFirstArrivalAndIncludeArrivalsAtThatInstant) {
  EXPECT_THAT(
      MatchesOf("s,seller,3,99,0\na,buyer,4,99,2\nb,buyer,13,99,7\nt,seller,14,99,0\n", "batch:10"),
      ElementsAre("a+t=2@23", "b+s=7@13"));
}

TEST(Replay, AnAgentIsGoneBeforeABatchAtItsDeadline) {
  for (bool known : {false, true}) {
    EXPECT_THAT(MatchesOf("s,seller,0,99,0\na,buyer,1,9,7\nb,buyer,2,99,2\n", "batch:10", known),
                ElementsAre("b+s=2@10"));
  }
}

TEST(Replay, TheFirstBatchIsAWindowAfterTheFirstArrival) {
  EXPECT_THAT(MatchesOf("s,seller,5,99,0\nb,buyer,5,99,2\n", "batch:10"), ElementsAre("b+s=2@15"));
}

// A random batch may draw a seller that is of no use, and only a further batch could make up for
// it.
TEST(Replay, NoBatchFollowsTheFirstAtOrAfterTheLastArrival) {
  for (const char* last_arrival : {"7", "10"}) {
    const MarketLog log = LogFrom(absl::StrCat(
        kHeader, "cheap,seller,0,999,0\ndear,seller,0,999,9\nb,buyer,", last_arrival, ",999,5\n"));
    std::vector<double> departures;
    for (uint64_t seed = 0; seed < 20; ++seed) {
      const MarketConfig config{.utility = SurplusUtility{}, .policy = BatchRandom{10, seed}};
      const Fate buyer = Play(log, config).fate(2);
      if (buyer.mate != kNoMate) departures.push_back(buyer.departure_time);
    }
    EXPECT_THAT(departures, testing::Each(10));
    EXPECT_THAT(departures.size(), testing::AllOf(testing::Gt(0), testing::Lt(20)));
  }
}

TEST(Replay, APolicySeesPatienceOnlyIfDeadlinesAreKnown) {
  const std::string rows = "s,seller,0,50,0\nb,buyer,1,7,3\n";
  EXPECT_THAT(MatchesOf(rows, "last-call:10,1"), IsEmpty());
  EXPECT_THAT(MatchesOf(rows, "last-call:10,1", kDeadlinesKnown), ElementsAre("b+s=3@8"));
  EXPECT_THAT(MatchesOf(rows, "last-call:10,1,2", kDeadlinesKnown), ElementsAre("b+s=3@6"));
  EXPECT_THAT(MatchesOf(rows, "last-call:10,3", kDeadlinesKnown), IsEmpty());
}

TEST(Replay, AnAgentLeavesAtTheSoonerOfItsPatienceAndItsTimeToLive) {
  const MarketLog log = LogFrom(
      "id,side,arrival_time,patience,value,ttl\n"
      "a,buyer,0,5,1,8\nb,buyer,0,8,1,6\nc,buyer,0,50,1,\nd,buyer,0,7,1,\n");
  MarketConfig config = ConfigFrom("greedy");
  config.default_ttl = 20;
  for (bool known : {false, true}) {
    std::vector<double> departures;
    for (const Fate& fate : Play(log, config, known).fates) {
      departures.push_back(fate.departure_time);
    }
    EXPECT_THAT(departures, ElementsAre(5, 6, 20, 7));
  }
}

TEST(Replay, AnEarlierVisitsDeadlineDoesNotEndTheNext) {
  EXPECT_THAT(
      MatchesOf("s,seller,0,10,0\na,buyer,1,9,3\ns,seller,5,99,1\nb,buyer,20,9,7\n", "greedy"),
      ElementsAre("a+s=3@1", "b+s=6@20"));
}

TEST(Replay, AnIdThatComesBackEndsItsEarlierVisit) {
  for (bool known : {false, true}) {
    EXPECT_THAT(MatchesOf("s,seller,0,99,0\ns,seller,5,99,2\na,buyer,6,9,7\nb,buyer,7,9,7\n",
                          "greedy", known),
                ElementsAre("a+s=5@6"));
  }
}

TEST(Replay, OnlyScoredPairsMatch) {
  const MarketLog log = LogFrom(
      "id,side,arrival_time,patience\n"
      "gone,seller,0,1\ns,seller,0,99\nt,seller,0,99\na,buyer,2,99\nb,buyer,3,99\nu,seller,4,99\n",
      "a,gone,9\na,s,1\na,t,2\nb,t,5\nb,u,3\n");
  EXPECT_THAT(Matches(log, Play(log, ConfigFrom("greedy", "scores"))),
              ElementsAre("a+t=2@2", "b+u=3@4"));
  EXPECT_THAT(Matches(log, Play(log, ConfigFrom("batch:10", "scores"))),
              ElementsAre("a+s=1@10", "b+t=5@10"));
}

TEST(Replay, APartOfALogStartsWithAnEmptyMarket) {
  const MarketLog log = LogFrom(absl::StrCat(
      kHeader, "s,seller,0,99,0\nt,seller,4,99,1\nb,buyer,5,99,3\n", "c,buyer,6,99,9\n"));
  const Scenario scenario = Scenario::Create(log, {}).value();
  EXPECT_THAT(Matches(log, Replay(scenario, {1, 3}, ConfigFrom("batch:10")).value()),
              ElementsAre("b+t=2@14"));
  EXPECT_THAT(Replay(scenario, {2, 2}, ConfigFrom("batch:10")).value().fates, IsEmpty());
}

TEST(Replay, NamesTheRowThatTheMarketRefuses) {
  const MarketLog log = LogFrom("id,side,arrival_time,f0\na,buyer,0,1\nb,buyer,1,\n");
  const Scenario scenario = Scenario::Create(log, {}).value();
  const absl::Status status =
      Replay(scenario, scenario.all(), ConfigFrom("greedy", "dot")).status();
  EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument);
  EXPECT_THAT(std::string(status.message()), HasSubstr("log.csv, line 3"));
}

}  // namespace
}  // namespace matcher::test
