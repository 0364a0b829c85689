// What rows mean, and what is said about wrong ones.
#include <algorithm>
#include <cstdlib>
#include <random>

#include "absl/strings/str_cat.h"
#include "tests/exports/files.h"

namespace matcher {
namespace {

using testing::ElementsAre;

TEST(Reader, EveryColumn) {
  const Agent expected = {.id = "18446744073709551616",
                          .side = Side::kSeller,
                          .value = 2,
                          .location = Location{40.5, -73.25},
                          .features = {0.5F, -1},
                          .agent_class = "van",
                          .accepts = {"a", "b c"},
                          .excludes = {"7"},
                          .ttl = 300};
  for (
      const char* text :
      {"id,side,arrival_time,value,Latitude,lng,f1,f0,class,accepts,excludes,ttl\n"
       "18446744073709551616,seller,1,2,40.5,-73.25,-1,0.5,van,a | b c,7,5m\n",
       R"({"id":18446744073709551616,"side":"seller","arrival_time":1,"value":2,"lat":40.5,)"
       R"("lon":-73.25,"f1":-1,"f0":0.5,"class":"van","accepts":["a","b c"],"excludes":7,"ttl":300})"}) {
    const MarketLog log = Read(text);
    EXPECT_EQ(log.rows.at(0).agent, expected);
    EXPECT_TRUE(log.has_values);
  }
  EXPECT_FALSE(Read("id,side,arrival_time\na,buyer,1\n").has_values);
}

TEST(Reader, OnlyAbandonmentRevealsPatience) {
  EXPECT_EQ(Summary(Read("id,side,arrival_time,departure_time,outcome\na,buyer,1,3,Abandoned\n"
                         "b,buyer,2,10,matched\nc,seller,3,3,expired\nd,seller,4,,waiting\n"
                         "e,seller,5,6,waiting\n")),
            "a B 1 2 0; b B 2 8+ 0; c S 3 0+ 0; d S 4 6+ 0; e S 5 1+ 0");
}

TEST(Reader, SortsByTimeAndKeepsTiesInFileOrder) {
  std::mt19937 random(1);
  std::vector<std::pair<int, int>> expected;
  std::string text = "id,side,arrival_time\n";
  for (int i = 0; i < 20000; ++i) {
    expected.emplace_back(random() % 500, i);
    absl::StrAppend(&text, i, ",buyer,", expected.back().first, "\n");
  }
  std::sort(expected.begin(), expected.end());
  std::vector<double> progress;
  const MarketLog log = Read(text, {.progress = [&](double part) { progress.push_back(part); }});
  std::vector<std::pair<int, int>> found;
  for (const LogRow& row : log.rows) found.emplace_back(row.arrival_time, std::stoi(row.agent.id));
  EXPECT_EQ(found, expected);
  ASSERT_GT(progress.size(), 2);
  EXPECT_TRUE(std::is_sorted(progress.begin(), progress.end()));
  EXPECT_EQ(progress.back(), 1);
}

TEST(Reader, ABadRowIsNamedOrSkipped) {
  const std::string start =
      "id,side,arrival_time,patience,departure_time,outcome,lat,lon,f0,f1\na,buyer,1,5.5,,,1,1,1,"
      "1\n";
  const std::pair<std::string, const char*> cases[] = {
      {",buyer,1,5,,,1,1,1,1", R"(column "id": "")"},
      {std::string(257, 'x') + ",buyer,1,5,,,1,1,1,1", "the limit is 256"},
      {"b,rider,1,5,,,1,1,1,1", R"("rider" is neither buyer nor seller; --sides)"},
      {"b,buyer,NA,5,,,1,1,1,1", R"(column "arrival_time": "NA")"},
      {"b,buyer,1,-5,,,1,1,1,1", R"(column "patience": "-5" is negative)"},
      {"b,buyer,1,NaN,,,1,1,1,1", R"(column "patience": "NaN")"},
      {"b,buyer,1,\"1,23,4\",,,1,1,1,1", R"(column "patience": "1,23,4")"},
      {"b,buyer,2,,1,matched,1,1,1,1", R"(column "departure_time": "1" is before)"},
      {"b,buyer,1,,2,,1,1,1,1", R"(column "outcome": "")"},
      {"b,buyer,1,,2,gone,1,1,1,1", R"(column "outcome": "gone")"},
      {"b,buyer,1,5,,,91,1,1,1", R"(column "lat": "91")"},
      {"b,buyer,1,5,,,1,,1,1", R"(column "lon": "")"},
      {"b,buyer,1,5,,,1,1,1,", R"(column "f1": "")"},
      {"b,buyer,1,5,,,1,1,inf,1", R"(column "f0": "inf")"},
      {"b,buyer,1,5,,,1,1,1e39,1", "32-bit float"},
      {"b,buyer,1,5,,,1,1,1", "has 9 cells"},
      {"b,buyer,1,5,5,,,1,1,1,1", "has 11 cells"},
      {"\"b\"x,buyer,1,5,,,1,1,1,1", "stray quote"},
  };
  for (const auto& [row, fault] : cases) {
    const std::string text = start + row + "\nc,seller,1,5,,,1,1,1,1\n";
    EXPECT_THAT(Refusal(text), Says("log.csv, line 3: ", fault, "--skip-bad-rows"));
    const MarketLog log = Read(text, {.skip_bad_rows = true});
    EXPECT_EQ(Summary(log), "a B 1 5.5 0; c S 1 5 0");
    EXPECT_EQ(log.skipped_rows, 1);
    EXPECT_THAT(Warnings(log), Says("skipped 1 bad row of 3", fault));
  }
}

TEST(Reader, BadJsonRows) {
  const std::string start = "{\"id\":1,\"side\":\"buyer\",\"arrival_time\":1}\n";
  EXPECT_THAT(Refusal(start + "[1]\n"), Says("line 2", "not a JSON object"));
  EXPECT_THAT(Refusal(start + "{\"id\":2}\n"), Says("line 2", "no side"));
  EXPECT_THAT(Refusal(start + "{\"id\":2,\"ID\":3}\n"), Says("line 2", "earlier key"));
  EXPECT_THAT(Refusal(start + "{\"id\":" + std::string(1e5, '[') + std::string(1e5, ']') + "}\n"),
              Says("line 2", "a number or a string"));
}

TEST(Reader, ADelimiterInACellCannotShiftARowUnseen) {
  EXPECT_THAT(
      Refusal("id,side,arrival_time,value,note\na,buyer,1,2,\nb,buyer,1,2,5,\nc,buyer,1,2,\n"),
      Says("line 3", "6 cells"));
}

TEST(Reader, AnOpenQuoteCannotSwallowRows) {
  const std::string text = "id,side,arrival_time\na,buyer,1\n\"b,buyer,1\nc,buyer,1\n";
  EXPECT_THAT(Refusal(text, {.skip_bad_rows = true}), Says("line 3", "not closed"));
  EXPECT_THAT(Refusal(text + "\"d\",buyer,1\ne,buyer,1\n", {.skip_bad_rows = true}),
              Says("line 3"));
  EXPECT_THAT(Refusal(text + std::string(1 << 20, '\n')), Says("line 3", "1 MiB"));
}

TEST(Reader, LineLimit) {
  const std::string start = "id,side,arrival_time,note\na,buyer,1,";
  EXPECT_EQ(Read(start + std::string((1 << 20) - 10, 'x') + "\n").rows.size(), 1);
  EXPECT_THAT(Refusal(start + std::string((1 << 20) - 9, 'x') + "\n"), Says("line 2", "1 MiB"));
}

TEST(Reader, ATruncatedLastLineIsLeftOutWithAWarning) {
  for (const char* text :
       {"id,side,arrival_time\na,buyer,1\nb,sel", "id,side,arrival_time\na,buyer,1\nb,\"sel",
        "\n{\"id\":\"a\",\"side\":\"buyer\",\"arrival_time\":1}\n{\"id\":\"b"}) {
    const MarketLog log = Read(text);
    EXPECT_EQ(Summary(log), "a B 1 inf 0");
    EXPECT_EQ(log.skipped_rows, 1);
    EXPECT_THAT(Warnings(log), Says("line 3: the last line is truncated"));
  }
}

TEST(Reader, WrongFilesAndHeaders) {
  EXPECT_TRUE(absl::IsNotFound(ReadLog({TempPath("absent")}, {}).status()));
  EXPECT_THAT(Refusal(ReadLog({testing::TempDir()}, {})), Says("folder"));
  EXPECT_THAT(Refusal(ReadLog({.buyers = "b.csv"}, {})), Says("--sellers"));
  EXPECT_THAT(Refusal(ReadLog({.log = "-", .pairs = "-"}, {})), Says("standard input"));
  EXPECT_THAT(Refusal(" \n"), Says("is empty"));
  EXPECT_THAT(Refusal("id,side,arrival_time\n"), Says("no rows"));
  EXPECT_THAT(Refusal("id,side,arrival_time\na,b,c\n", {.skip_bad_rows = true}), Says("line 2"));
  EXPECT_THAT(Refusal("Title\nid;side;created\na;buyer;1\n"),
              Says("line 2", "lacks \"arrival_time\"", "\"created\"", "--columns arrival_time="));
  EXPECT_THAT(Refusal("id,side,arrival_time,ID\n"), Says("\"id\" and \"ID\""));
  EXPECT_THAT(Refusal("id,side,arrival_time,f0,f2\na,buyer,1,1,1\n"), Says("\"f2\"", "gap"));
}

TEST(Reader, WrongFlagsNameTheirChoices) {
  const std::string text = "id,side,arrival_time,fare\na,buyer,1,2\n";
  EXPECT_THAT(Refusal(text, {.columns = "price=fare"}), Says("--columns", "arrival_time, "));
  EXPECT_THAT(Refusal(text, {.columns = "value=faer"}), Says("--columns", "\"faer\"", "\"fare\""));
  EXPECT_THAT(Refusal(text, {.columns = "value=fare,ttl=fare"}), Says("twice"));
  EXPECT_THAT(Refusal(text, {.sides = "rider"}), Says("--sides", "rider,driver"));
  EXPECT_THAT(Refusal(text, {.date_order = "us"}), Says("--date-order", "dmy"));
  EXPECT_THAT(Refusal(text, {.decimal = "dot"}), Says("--decimal", "point"));
  EXPECT_THAT(Refusal(text, {.time_unit = "week"}), Says("--time-unit", "ms"));
  EXPECT_THAT(Refusal(text, {.encoding = "morse"}), Says("--encoding", "utf-8"));
}

TEST(Reader, TwoFilesMustAgree) {
  const std::string buyers = Save("id,side,arrival_time\na,buyer,1\n", "b.csv");
  EXPECT_THAT(Refusal(ReadLog({.buyers = buyers, .sellers = buyers}, {})), Says("other side"));
  const std::string dated = Save("id,arrival_time\nb,2026-01-01\n", "s.csv");
  EXPECT_THAT(Refusal(ReadLog({.buyers = buyers, .sellers = dated}, {})), Says("has dates"));
}

TEST(Reader, OddRowsStayAndAreWarnedOf) {
  const MarketLog log = Read(
      "id,side,arrival_time,patience,value,lat,lon,class\n"
      "a,buyer,2016-03-10T07:00,5,1,0,0,x\nb,buyer,2016-03-10T07:01,NA,1,1,1,x\n"
      "c,buyer,2016-03-10T07:02,500,1,1,1,x\nc,buyer,2016-03-10T07:03,5,1,,,NULL\n"
      "NA,buyer,2009-01-01T00:00,5,1,1,1,'NA\n");
  ASSERT_EQ(log.rows.size(), 5);
  EXPECT_EQ(log.rows[0].agent.agent_class, "NA");
  EXPECT_EQ(log.rows[4].agent.agent_class, "");
  EXPECT_THAT(Warnings(log), Says("line 2: the position is 0,0", "line 3: there is no patience",
                                  "line 5: there is no position", "line 5: the id arrives again",
                                  "line 5: a word such as NA", "line 6: the arrival is days away"));
  EXPECT_THAT(Warnings(Read("id,side,arrival_time,patiense\na,buyer,1,2\n")), Says("\"patiense\""));
}

TEST(Reader, AnIdMayComeBackOnEitherSide) {
  const MarketLog log =
      Read("id,side,arrival_time,patience\na,buyer,1,1\na,buyer,2,1\na,seller,3,1\n");
  EXPECT_EQ(Summary(log), "a B 1 1 0; a B 2 1 0; a S 3 1 0");
  EXPECT_EQ(Warnings(log), "");
}

TEST(Reader, SidesThatAreNumberedApartAreKeptApart) {
  const MarketLog log = Read(
      "id,side,arrival_time,patience,excludes\n1,buyer,1,9,2\n1,seller,2,9,\n2,seller,3,9,1\n");
  EXPECT_EQ(Summary(log), "buyer:1 B 1 9 0; seller:1 S 2 9 0; 2 S 3 9 0");
  EXPECT_THAT(log.rows.at(0).agent.excludes, ElementsAre("2"));
  EXPECT_THAT(log.rows.at(2).agent.excludes, ElementsAre("buyer:1"));
  EXPECT_THAT(log.warnings, ElementsAre(Says("both sides use the id")));
}

TEST(Reader, PairsJoinVisitsThatOverlap) {
  const std::string agents = Save(
      "id,side,arrival_time,patience\nb,buyer,0,2\ns,seller,1,2\nb,buyer,10,9\ns,seller,11,1\n"
      "s,seller,15,1\ns,seller,30,1\n");
  const auto read = [&](const std::string& rows) {
    return ReadLog({.log = agents, .pairs = Save("Seller ID;Buyer ID;score\n" + rows, "pairs.csv")},
                   {.columns = "utility=score"});
  };
  std::vector<std::string> pairs;
  for (const ScoredPair& pair : Expect(read("s;b;1,5\ns;b;1,5\n")).pairs) {
    pairs.push_back(absl::StrCat(pair.rows.buyer, " ", pair.rows.seller, " ", pair.utility));
  }
  EXPECT_THAT(pairs, ElementsAre("0 1 1.5", "2 3 1.5", "2 4 1.5"));
  EXPECT_THAT(Refusal(read("b;s;1\n")), Says("pairs.csv, line 2", "\"s\" is not a buyer"));
  EXPECT_THAT(Refusal(read("s;b;1\ns;b;2\n")), Says("line 3", "differs"));
  const MarketLog unpaired = Expect(read(""));
  EXPECT_TRUE(unpaired.pairs.empty());
  EXPECT_THAT(Warnings(unpaired), Says("pairs.csv has no pairs"));
}

TEST(Reader, RealLogs) {
  const char* folder = std::getenv("MATCHER_DATA");
  if (folder == nullptr || *folder == '\0') GTEST_SKIP() << "MATCHER_DATA is not set";
  const auto read = [&](const char* name) {
    return Expect(ReadLog({absl::StrCat(folder, name)}, {}));
  };
  const MarketLog taxi = read("/taxi.csv");
  EXPECT_EQ(taxi.rows.at(0).arrival_time, 1457594880);
  EXPECT_EQ(Warnings(taxi), "");
  EXPECT_EQ(read("/glove.csv").rows.at(0).agent.features.size(), 50);
  const std::vector<LogRow> orders = read("/bitstamp.csv").rows;
  EXPECT_EQ(orders.size(), 24886);
  EXPECT_EQ(std::count_if(orders.begin(), orders.end(), [](auto& row) { return row.censored; }),
            735);
}

}  // namespace
}  // namespace matcher
