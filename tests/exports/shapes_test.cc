// Rows of trips and events, and the flags that say where things are.
#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "tests/exports/files.h"

namespace matcher {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;
using testing::Not;

constexpr char kEvents[] = "time,id,side,event,value\n";

MarketLog Events(const std::string& rows, ReadOptions options = {}) {
  options.rows = "events";
  return Read(kEvents + rows, options);
}

TEST(Events, GiveTheSameStaysInEveryOrder) {
  std::vector<std::string> rows = {"1,a,buyer,arrived,7\n",  "3,a,,matched,\n",
                                   "3,a,buyer,arrived,8\n",  "6,a,,abandoned,\n",
                                   "2,b,seller,arrived,1\n", "2,b,,expired,\n"};
  std::sort(rows.begin(), rows.end());
  do {
    const MarketLog log = Events(absl::StrJoin(rows, ""));
    ASSERT_EQ(Summary(log), "a B 1 2+ 7; b S 2 0+ 1; a B 3 3 8") << absl::StrJoin(rows, "");
    ASSERT_THAT(log.warnings, IsEmpty());
  } while (std::next_permutation(rows.begin(), rows.end()));
}

TEST(Events, WhatIsUnclearIsCounted) {
  const MarketLog log = Events(
      "1,a,buyer,arrived,1\n1,a,buyer,arrived,1\n4,a,,abandoned,\n4.1,a,,abandoned,\n5,a,,matched,"
      "\n"
      "2,ghost,,matched,\n2,ghost,,updated,9\n"
      "2.9,early,,abandoned,\n3,early,seller,arrived,2\n"
      "0,old,,abandoned,\n20,old,seller,arrived,3\n"
      "7,back,buyer,arrived,4\n30,back,buyer,arrived,5\n");
  EXPECT_EQ(Summary(log),
            "a B 1 3 1; early S 3 0 2; back B 7 23+ 4; old S 20 10+ 3; back B 30 0+ 5");
  EXPECT_THAT(
      Warnings(log),
      Says("line 3 and 1 more row: the event repeats", "line 6: the stay had ended otherwise",
           "line 7 and 1 more row: the end has no start", "line 8: the update is of nobody",
           "line 9: the end comes just before its start", "line 14: the id arrives again"));
}

TEST(Events, SidesMayShareIds) {
  const std::string rows =
      "1,7,buyer,arrived,1\n2,7,seller,arrived,2\n3,7,,matched,\n4,7,seller,abandoned,\n5,7,,"
      "expired,\n";
  EXPECT_THAT(Refusal(kEvents + rows, {.rows = "events"}), Says("line 4", "names neither"));
  const MarketLog log = Events(rows, {.skip_bad_rows = true});
  EXPECT_EQ(log.skipped_rows, 1);
  EXPECT_EQ(Summary(log), "buyer:7 B 1 4+ 1; seller:7 S 2 2 2");
  EXPECT_THAT(Warnings(log), Says("line 4", "names neither"));
}

TEST(Events, AnUpdateChangesTheColumnsThatItFills) {
  const MarketLog log = Read(
      "time,id,side,event,value,lat,lon\n9,b,,updated,,5,6\n2,b,buyer,arrived,1,3,4\n"
      "1,a,seller,arrived,0,1,2\n5,b,,updated,8,,\n",
      {.rows = "events"});
  ASSERT_EQ(log.changes.size(), 2);
  EXPECT_EQ(log.rows[log.changes[0].row].agent.id, "b");
  EXPECT_EQ(log.changes[0].update.value, 8);
  EXPECT_FALSE(log.changes[0].update.location);
  EXPECT_EQ(log.changes[1].update.location, (Location{5, 6}));
  EXPECT_FALSE(log.changes[1].update.value);
}

TEST(Events, OwnWordsOutrankTheKeys) {
  const std::string rows =
      "1,a,buyer,New,1\n2,a,,arrived,\n3,a,,cancel by user,\n2,b,seller,new,1\n5,b,,cancel by "
      "us,\n";
  EXPECT_EQ(
      Summary(Events(
          rows, {.words = "arrived=new,ignored=arrived,abandoned=cancel*,expired=cancel by us"})),
      "a B 1 2 1; b S 2 3+ 1");
  EXPECT_THAT(Refusal(kEvents + rows, {.rows = "events"}),
              Says("line 2", "--words arrived=\"New\""));
  EXPECT_THAT(Refusal(kEvents + rows, {.words = "arrived=x,matched=X"}), Says("two meanings"));
  EXPECT_THAT(Refusal(kEvents + rows, {.words = "born=x"}), Says("--words", "arrived, "));
}

TEST(Events, AFilterFollowsTheAgent) {
  const std::string text =
      "time,id,side,event,city\n1,a,buyer,arrived,Rome\n2,b,buyer,arrived,Oslo\n3,a,,abandoned,\n4,"
      "b,,abandoned,\n"
      "9,c,seller,arrived,Rome\n12,c,,matched,\n";
  const MarketLog log = Read(text, {.rows = "events", .to = "9", .where = {"city=rome"}});
  EXPECT_EQ(Summary(log), "a B 1 2 0");
  EXPECT_THAT(log.warnings, IsEmpty());
}

TEST(Events, AreNeverTakenForAgents) {
  std::string foreign = "id,side,arrival_time,x\n";
  for (int i = 0; i < 30; ++i)
    absl::StrAppend(&foreign, i, ",buyer,", i, ",neu\n", i, ",buyer,", i + 50,
                    i % 2 ? ",weg\n" : ",gut\n");
  EXPECT_THAT(Refusal(foreign), Says("--rows events", "\"x\""));
  EXPECT_EQ(Read(foreign, {.rows = "agents"}).rows.size(), 60);
  EXPECT_THAT(Refusal(std::string(kEvents) + "1,a,buyer,opened,1\n2,a,buyer,cancelled,1\n",
                      {.columns = "arrival_time=time"}),
              Says("--rows events"));
  // Drivers who come back, with a column that happens to vary.
  EXPECT_EQ(Read("id,side,arrival_time,patience,status\na,seller,1,2,new\na,seller,9,2,done\n")
                .rows.size(),
            2);
}

TEST(Trips, AStartIsABuyerAndAnEndASeller) {
  const MarketLog log = Read(
      "arrival_time,end_time,lat,lon,end_lat,end_lon,value\n10,50,1,2,3,4,9\n20,30,0,0,5,6,8\n"
      "25,24,1,1,1,1,7\n26,,1,1,,,6\n27,40,1,1,0,0,5\n",
      {.rows = "trips"});
  EXPECT_EQ(
      Summary(log),
      "b2 B 10 inf 9; b4 B 25 inf 7; b5 B 26 inf 6; b6 B 27 inf 5; s3 S 30 inf 0; s2 S 50 inf 0");
  EXPECT_EQ(log.rows.back().agent.location, (Location{3, 4}));
  EXPECT_THAT(Warnings(log), Says("line 3: the trip starts at 0,0", "line 4: the trip ends before",
                                  "line 5: the trip has no end", "line 6: the trip ends at 0,0"));
}

TEST(Trips, TheWindowKeepsEachEndByItsOwnTime) {
  EXPECT_EQ(Summary(Read("arrival_time,duration_min\n0,2\n100,5\n200,1\n",
                         {.rows = "trips", .from = "100", .to = "200"})),
            "b3 B 100 inf 0; s2 S 120 inf 0");
}

TEST(Trips, OneThatWasNotMadeFreesNobody) {
  const MarketLog log =
      Read("asked,taken,dropped,done\n0,5,,60\n1,,9,9\n",
           {.columns = "arrival_time=asked,matched_time=taken,abandoned_time=dropped,end_time=done",
            .rows = "trips"});
  EXPECT_EQ(Summary(log), "b2 B 0 5+ 0; b3 B 1 8 0; s2 S 60 inf 0");
}

TEST(Sources, ADateAndATime) {
  const auto arrival = [](const std::string& cells) {
    return Read("id,side,Day,Hour\na,buyer," + cells + "\n", {.columns = "arrival_time=Day+Hour"})
        .rows.at(0)
        .arrival_time;
  };
  constexpr double kDay = 1458864000;
  for (const char* cells : {"2016-03-25,07:28", "25/3/2016,7:28 AM", "160325,728",
                            "20160325,072800", "2016-03-25 00:00:00,1899-12-30 07:28:00"})
    EXPECT_EQ(arrival(cells), kDay + 7 * 3600 + 28 * 60) << cells;
  EXPECT_EQ(arrival("2016-03-25,7"), kDay + 7 * 3600);
  EXPECT_EQ(Read("id,side,d,in,out\na,buyer,2016-03-25,23:59:00,00:01:00\n",
                 {.columns = "arrival_time=d+in,departure_time=d+out"})
                .rows.at(0)
                .stay,
            120);
}

TEST(Sources, PositionsAndNoHeader) {
  EXPECT_EQ(Summary(Read("buyer;1,5;x\nseller;2;y\n",
                         {.columns = "id=#0,side=#1,arrival_time=#2", .no_header = true})),
            "1 B 1.5 inf 0; 2 S 2 inf 0");
  EXPECT_EQ(Summary(Read("x,x,x\na,buyer,3\n", {.columns = "id=#1,side=#2,arrival_time=#3"})),
            "a B 3 inf 0");
  EXPECT_THAT(Refusal("a,buyer,1\nb,seller,2\n", {.columns = "id=#1,side=#2,arrival_time=#3"}),
              Says("--no-header"));
  EXPECT_THAT(
      Refusal("a,buyer,1\n", {.columns = "id=#1,side=#2,arrival_time=#4", .no_header = true}),
      Says("\"#4\"", "3 columns"));
  EXPECT_EQ(Summary(Read("id,side,a+b,\"Fare, net\"\na,buyer,3,4\n",
                         {.columns = "arrival_time=a+b,value=Fare\\, net"})),
            "a B 3 inf 4");
}

TEST(Sources, PointsAndVectorsInOneCell) {
  const auto agent = [](const std::string& key, const std::string& cell) {
    return Read("id\tside\tarrival_time\tx\na\tbuyer\t1\t" + cell + "\n", {.columns = key + "=x"})
        .rows.at(0)
        .agent;
  };
  for (const char* point :
       {"POINT (-73.5 40.25)", "SRID=4326;point z(-73.5 40.25 3)", "[-73.5, 40.25]",
        "(40.25, -73.5)", R"({"coordinates": [-73.5, 40.25], "type": "Point"})"})
    EXPECT_EQ(agent("location", point).location, (Location{40.25, -73.5})) << point;
  for (const char* vector : {"[1, -2.5, 3e0]", "{1,-2.5,3}", "1|-2.5|3", "[ 1.  -2.5  3. ]"})
    EXPECT_THAT(agent("features", vector).features, ElementsAre(1, -2.5, 3)) << vector;
  for (const char* bad :
       {"location=x\tPOINT (500000 4000000)", "location=x\tLINESTRING (1 2, 3 4)",
        "features=x\t[1, nan]", "features=x\t1,5;2,5", "features=x\t[1, ..., 3]"}) {
    const std::string text = bad;
    EXPECT_THAT(Refusal("id\tside\tarrival_time\tx\na\tbuyer\t1" + text.substr(10) + "\n",
                        {.columns = text.substr(0, 10)}),
                Says("line 2", "column \"x\""))
        << bad;
  }
}

TEST(Sources, NewKeysLeaveOtherColumnsOfTheirNamesAlone) {
  EXPECT_EQ(Summary(Read("id,side,arrival_time,location,features,time,event,duration,wait,end_"
                         "lat\na,buyer,1,Rome,wifi|pool,x,x,x,x,x\n")),
            "a B 1 inf 0");
  EXPECT_EQ(
      Summary(Read(
          R"({"id":"a","side":"buyer","arrival_time":1,"location":{"a":1},"f":[1,2],"arrival":{"time":5}})"
          "\n")),
      "a B 1 inf 0");
}

TEST(Sources, PathsIntoJson) {
  const MarketLog log = Read(
      R"({"who":{"id":"a","role":"buyer"},"stops":[{"at":4,"geo":{"type":"Point","coordinates":[2,1]}}],"features":[1,2,3,4]})"
      "\n",
      {.columns = "id=who.id,side=who.role,arrival_time=stops[0].at,location=stops.0.geo"});
  EXPECT_EQ(Summary(log), "a B 4 inf 0");
  EXPECT_EQ(log.rows.at(0).agent.location, (Location{1, 2}));
  EXPECT_THAT(log.rows.at(0).agent.features, ElementsAre(1, 2, 3, 4));
}

TEST(Json, NotANumberIsNamed) {
  const std::string start = R"({"id":"NaN","side":"buyer","arrival_time":1,)";
  EXPECT_THAT(Refusal(start + "\"value\":NaN}\n"), Says("line 1", "\"value\" has NaN", "null"));
  EXPECT_THAT(Refusal(start + "\"class\":NaN}\n"), Says("\"class\" has NaN"));
  EXPECT_THAT(Refusal(start + "\"ttl\":-Infinity}\n"), Says("\"ttl\" has Infinity"));
  EXPECT_THAT(Refusal(start + "\"v\":[1,NaN]}\n", {.columns = "features=v"}),
              Says("\"v\" has NaN"));
  EXPECT_THAT(Refusal(start + "\"value\":None}\n"), Says("not a JSON object", "value\\\":N"));
  EXPECT_THAT(Refusal(start + "\"unused\":NaN}\n"), Says("\"unused\" has NaN"));
}

TEST(Filters, KeepRowsAndSayWhenNoneAreLeft) {
  const std::string text =
      "id,side,arrival_time,city,n\na,buyer,2026-03-01 10:00,Rome,1.0\nb,buyer,2026-03-01 "
      "11:00,Oslo,2\nc,seller,2026-03-01 12:00,,1\n";
  const auto ids = [&](const ReadOptions& options) {
    std::string all;
    for (const LogRow& row : Read(text, options).rows) all += row.agent.id;
    return all;
  };
  EXPECT_EQ(ids({.from = "2026-03-01T11:00", .to = "2026-03-01T12:00"}), "b");
  EXPECT_EQ(ids({.where = {"city=ROME|oslo"}}), "ab");
  EXPECT_EQ(ids({.where = {"city!=Rome", "n=1"}}), "c");
  EXPECT_EQ(ids({.where = {"n=1"}}), "ac");
  EXPECT_EQ(ids({.where = {"side=buyer", "city!="}}), "ab");
  EXPECT_THAT(Refusal(text, {.where = {"city=Bern"}}), Says("--where keeps none"));
  EXPECT_THAT(Refusal(text, {.where = {"town=Rome"}}), Says("--where", "\"town\"", "\"city\""));
  EXPECT_THAT(Refusal(text, {.from = "2027-01-01"}),
              Says("nobody arrives", "2026-03-01T12:00:00Z"));
  EXPECT_THAT(Refusal(text, {.from = "11:00"}), Says("with a date"));
  EXPECT_THAT(Refusal(text, {.from = "3/1/2026"}), Says("--from"));
}

TEST(Stays, ADepartureWithNoOutcome) {
  const MarketLog log = Read("id,side,arrival_time,departure_time\na,buyer,1,4\n");
  EXPECT_EQ(Summary(log), "a B 1 3 0");
  EXPECT_THAT(Warnings(log), Says("no outcome", "--patience"));
}

TEST(Stays, OwnWordsAndAWait) {
  const MarketLog log = Read(
      "id,side,arrival_time,q,how\na,buyer,1,0:00:30,HANG\nb,buyer,2,5,AGENT\nc,buyer,x,x,"
      "PHANTOM\n",
      {.columns = "wait=q,outcome=how", .words = "abandoned=hang,matched=agent,ignored=phantom"});
  EXPECT_EQ(Summary(log), "a B 1 30 0; b B 2 5+ 0");
}

TEST(Fitness, ARowThatTheUtilityCannotReadIsABadRow) {
  const std::string places =
      "id,side,arrival_time,lat,lon\na,buyer,1,,\nb,buyer,2,1,1\nc,seller,3,,\n";
  const std::string vectors =
      "id;side;arrival_time;features\na;buyer;1;[1]\nb;buyer;2;[1,2]\nc;seller;3;\nd;seller;4;[3,4]"
      "\n";
  ReadOptions options{.config = MarketConfig{.utility = SurplusUtility{.distance_cost = 1}}};
  EXPECT_THAT(Refusal(places, options), Says("line 2", "location is missing", "--skip-bad-rows"));
  EXPECT_THAT(Refusal(vectors, {.config = MarketConfig{.utility = DotUtility{}}}),
              Says("line 2", "1 feature", "needs 2"));
  options.skip_bad_rows = true;
  EXPECT_EQ(Summary(Read(places, options)), "b B 2 inf 0");
  EXPECT_EQ(Read(places, options).skipped_rows, 2);
  EXPECT_THAT(Warnings(Read(places, options)), Not(Says("no position")));
  EXPECT_EQ(Summary(Read(vectors,
                         {.config = MarketConfig{.utility = DotUtility{}}, .skip_bad_rows = true})),
            "b B 2 inf 0; d S 4 inf 0");
  EXPECT_EQ(Read(places, {.config = MarketConfig{.utility = SurplusUtility{}}}).rows.size(), 3);
}

TEST(Samples, TakeTheDurationsThatALogDoes) {
  for (const char* text : {"0:03:20\n1:00:00\n", "wait\n200\n1h\n",
                           "id,name,wait\n1,a,PT200S\n2,b,60 min\n", "a,0:03:20\nb,1:00:00\n"})
    EXPECT_THAT(Expect(ReadSample(Save(text), "", {})).values, ElementsAre(200, 3600)) << text;
}

}  // namespace

}  // namespace matcher
