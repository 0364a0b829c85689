// Rows that only the rest of the log shows to be wrong.
#include <string>

#include "absl/strings/str_cat.h"
#include "tests/exports/files.h"

namespace matcher {
namespace {

TEST(Values, AGapOnASideThatHasThemIsABadRow) {
  for (const std::string gap : {"", "NA", "null"}) {
    const std::string text =
        "id,side,arrival_time,value\na,buyer,1," + gap + "\nb,buyer,2,9\nc,seller,3,4\n";
    EXPECT_THAT(Refusal(text), Says("line 2", "value is missing", "--value", "--skip-bad-rows"));
    const MarketLog rest = Read(text, {.skip_bad_rows = true});
    EXPECT_EQ(Summary(rest), "b B 2 inf 9; c S 3 inf 4");
    EXPECT_EQ(rest.skipped_rows, 1);
    const MarketLog filled = Read(text, {.value = 7});
    EXPECT_EQ(Summary(filled), "a B 1 inf 7; b B 2 inf 9; c S 3 inf 4");
    EXPECT_THAT(Warnings(filled), Says("line 2", "taken as 7"));
    // The buyers' flag makes no seller free.
    EXPECT_THAT(Refusal(text + "d,seller,4," + gap + "\n", {.value = 7}),
                Says("line 5", "other sellers"));
  }
}

TEST(Values, AGapIsFoundInEveryShape) {
  EXPECT_THAT(Refusal("arrival_time,end_time,value\n1,2,5\n2,3,\n", {.rows = "trips"}),
              Says("line 3", "value is missing"));
  EXPECT_THAT(Refusal("time,id,side,event,value\n1,a,seller,arrived,\n2,a,,updated,3\n",
                      {.rows = "events"}),
              Says("line 2", "value is missing"));
  EXPECT_THAT(Refusal(R"({"id":1,"side":"buyer","arrival_time":1,"value":2})"
                      "\n"
                      R"({"id":2,"side":"buyer","arrival_time":1})"
                      "\n"),
              Says("line 2", "value is missing"));
}

TEST(Values, MayBeLeftOutOfAWholeSideOrWhereNoUtilityReadsThem) {
  const std::string text = "id,side,arrival_time,value,f0\na,buyer,1,5,1\nb,seller,2,,1\n";
  EXPECT_EQ(Summary(Read(text)), "a B 1 inf 5; b S 2 inf 0");
  EXPECT_EQ(
      Read(text + "c,buyer,3,,1\n", {.config = MarketConfig{.utility = DotUtility{}}}).rows.size(),
      3);
}

TEST(Jobs, NeedTheirDurations) {
  EXPECT_THAT(Refusal("id,side,arrival_time,duration\ns,seller,0,\na,buyer,1,5\nb,buyer,2,\n",
                      {.reads_jobs = true}),
              Says("line 4", "\"duration\""));
  EXPECT_THAT(Refusal("id,side,arrival_time\na,buyer,1\n", {.reads_jobs = true}),
              Says("line 2", "--columns duration="));
}

TEST(Repeats, AreLeftOut) {
  EXPECT_EQ(Summary(Read("id,side,arrival_time,patience\na,buyer,1,9\nb,buyer,1,9\na,buyer,1,9\n")),
            "a B 1 9 0; b B 1 9 0");
  // Without an id, two trips may only look alike. A refund repeats its trip.
  EXPECT_EQ(Read("arrival_time,end_time\n1,2\n1,2\n", {.rows = "trips"}).rows.size(), 4);
  EXPECT_EQ(Summary(Read("id,arrival_time,end_time,value\nx,1,2,5\nx,1,2,5\ny,1,2,-5\n",
                         {.rows = "trips"})),
            "b2:x B 1 inf 5; s2:x S 2 inf 0");
}

TEST(Places, AnOriginFarFromAllElseIsNoPlace) {
  const std::string start = "id,side,arrival_time,lat,lon\na,buyer,1,0,0\nb,seller,2,0,0\n";
  const ReadOptions options{.config = MarketConfig{.utility = SurplusUtility{.distance_cost = 1}}};
  const MarketLog log = Read(start + "c,buyer,3,40,-74\nd,seller,4,41,-74\n", options);
  EXPECT_EQ(Summary(log), "c B 3 inf 0; d S 4 inf 0");
  EXPECT_THAT(Warnings(log), Says("line 2 and 1 more row", "0,0", "left out"));
  EXPECT_EQ(Read(start + "c,buyer,3,0.1,0.1\nd,seller,4,0.2,0.1\n", options).rows.size(), 4);

  const MarketLog moves = Read(
      "time,id,side,event,lat,lon\n1,a,buyer,arrived,40,-74\n1,b,seller,arrived,41,-74\n"
      "2,b,,updated,0,0\n",
      {.rows = "events"});
  EXPECT_FALSE(moves.changes.at(0).update.location);
}

TEST(Visits, ThatWereSeenToTheirEndsCannotOverlap) {
  const std::string text =
      "id,side,arrival_time,departure_time,outcome\na,buyer,0,90,matched\na,buyer,10,70,matched\n";
  EXPECT_THAT(Refusal(text), Says("line 3", "arrives again", "id=#0"));
  EXPECT_EQ(Summary(Read(text, {.columns = "id=#0"})), "2 B 0 90+ 0; 3 B 10 60+ 0");
}

TEST(Visits, ThatAreOpenDoNotLastUntilAStrayDate) {
  std::string text = "id,side,arrival_time,departure_time,outcome\nz,buyer,9000000,,waiting\n";
  for (int i = 0; i < 10; ++i) absl::StrAppend(&text, i, ",buyer,", i, ",,waiting\n");
  EXPECT_EQ(Read(text).rows.front().stay, 9);
}

TEST(Record, TimeCannotRunBackwards) {
  EXPECT_THAT(Refusal("market_sequence,time,event,id,side\n1,5,arrived,a,buyer\n"
                      "2,4,arrived,b,seller\n",
                      {.rows = "events"}),
              Says("line 3", "earlier sequence"));
}

TEST(Tags, ThatNoMarketTakesAreRefusedOnceOneIsRequired) {
  const std::string sellers =
      Save("id,arrival_time,tags\ns,1,ramp|" + std::string(300, 'x') + "\n", "s.csv");
  const auto read = [&](const std::string& required) {
    return ReadLog(
        {.buyers = Save("id,arrival_time,required_tags\nb,2," + required + "\n", "b.csv"),
         .sellers = sellers},
        {});
  };
  EXPECT_TRUE(Expect(read("")).rows.at(0).agent.tags.empty());
  EXPECT_THAT(Refusal(read("ramp")), Says("s.csv, line 2", "tags"));
}

TEST(Spellings, ThatNeverMeetAreNamedWithTheirLines) {
  const auto warnings = [](const char* columns, const char* asked, const char* held) {
    return Warnings(Read(absl::StrCat("id,side,arrival_time,", columns, "\nb,buyer,1,", asked,
                                      ",\ns,seller,2,,", held, "\n")));
  };
  for (const char* columns : {"accepts,class", "required_tags,tags"}) {
    for (const auto& [asked, held] : {std::pair("Van", "van"),
                                      {"caf\u00e9", "cafe\u0301"},
                                      {"\u041c\u0418\u0420", "\u043c\u0438\u0440"},
                                      {"STRASSE", "stra\u00dfe"},
                                      {"\ud55c", "\u1112\u1161\u11ab"}}) {
      EXPECT_THAT(warnings(columns, asked, held),
                  Says("line 2 asks for", asked, "line 3 has", held));
    }
    EXPECT_EQ(warnings(columns, "van", "van"), "");
    EXPECT_EQ(warnings(columns, "cafe", "caf\u00e9"), "");
  }
  EXPECT_EQ(warnings("accepts,class", "Van|van", "van"), "");
  EXPECT_THAT(warnings("min.Seats,attribute.seats", "2", "4"), Says("\"Seats\"", "\"seats\""));
  EXPECT_THAT(Warnings(Read("time,id,side,event,accepts,class\n1,b,buyer,arrived,van,\n"
                            "2,s,seller,arrived,,car\n3,s,,updated,,VAN\n",
                            {.rows = "events"})),
              Says("line 4 has \"VAN\""));
}

}  // namespace
}  // namespace matcher
