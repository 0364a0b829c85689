// The columns that formulas and ready times read.
#include <map>
#include <string>

#include "tests/exports/files.h"

namespace matcher {
namespace {

ReadOptions Reading(const std::string& formula) {
  return {.config = MarketConfig{.utility = FormulaUtility{formula}}};
}

using Attributes = std::map<std::string, double>;

TEST(Attributes, ComeFromThePrefixedColumnOrElseTheBareOne) {
  const MarketLog log =
      Read("id,side,arrival_time,a,attribute.a,B,ttl,unread\ns,seller,0,1,2,3,4,5\n",
           Reading("seller.a + seller.b + seller.ttl"));
  ASSERT_EQ(log.rows.size(), 1);
  EXPECT_EQ(log.rows[0].agent.attributes, (Attributes{{"a", 2}, {"b", 3}, {"ttl", 4}}));
  EXPECT_EQ(log.rows[0].agent.ttl, 4);
}

TEST(Attributes, ComeFromJsonKeys) {
  const MarketLog log = Read(R"({"id":"b","side":"buyer","arrival_time":0})"
                             "\n"
                             R"({"id":"s","side":"seller","arrival_time":1,"a":2})"
                             "\n",
                             Reading("seller.a"));
  ASSERT_EQ(log.rows.size(), 2);
  EXPECT_EQ(log.rows[1].agent.attributes, (Attributes{{"a", 2}}));
}

TEST(Attributes, AGapIsABadRowUnlessTheFormulaAsks) {
  const std::string text = "id,side,arrival_time,a\nb,buyer,0,\ns,seller,1,2\nt,seller,2,\n";
  ReadOptions options = Reading("seller.a");
  EXPECT_THAT(Refusal(text, options), Says("line 4", "\"a\"", "sellers", "--skip-bad-rows"));
  options.skip_bad_rows = true;
  EXPECT_EQ(Read(text, options).rows.size(), 2);
  EXPECT_EQ(Read(text, Reading("has(seller.a) ? seller.a : 1")).rows.size(), 3);
}

TEST(Attributes, AMisspeltOneGetsTheNearestName) {
  const std::string text = "id,side,arrival_time,value,rating\ns,seller,1,2,3\n";
  EXPECT_THAT(Refusal(text, Reading("seller.ratng")), Says("nearest other name is \"rating\""));
  EXPECT_THAT(Refusal(text, Reading("seller.valu")), Says("nearest other name is \"value\""));
}

TEST(Values, AreCheckedOnlyOnASideWhoseValueIsRead) {
  const std::string text = "id,side,arrival_time,value\nb,buyer,0,1\ns,seller,1,2\nt,seller,2,\n";
  EXPECT_EQ(Read(text, Reading("buyer.value")).rows.size(), 3);
  EXPECT_THAT(Refusal(text, Reading("seller.value")), Says("line 4", "value is missing"));
}

TEST(ReadyTimes, AreReadAsOtherTimesAre) {
  const std::string header = "id,side,arrival_time,ready_time,latest_start_time\n";
  const MarketLog log = Read(header +
                             "a,buyer,2026-03-25T19:00,2026-03-25T19:10,2026-03-25T20:00\n"
                             "b,seller,2026-03-25T19:01,,\n");
  ASSERT_EQ(log.rows.size(), 2);
  EXPECT_EQ(log.rows[0].agent.ready_time, log.rows[0].arrival_time + 600);
  EXPECT_EQ(log.rows[0].agent.latest_start_time, log.rows[0].arrival_time + 3600);
  EXPECT_FALSE(log.rows[1].agent.ready_time);
  EXPECT_THAT(Refusal(header + "a,buyer,0,soon,\n"), Says("line 2", "ready_time", "soon"));
  EXPECT_THAT(Refusal(header + "a,buyer,0,9,8\n"), Says("line 2", "before the ready time"));
}

TEST(ReadyTimes, MayBeUpdated) {
  const MarketLog log = Read(
      "time,id,side,event,ready_time\n1,a,buyer,arrived,50\n2,a,,updated,70\n", {.rows = "events"});
  ASSERT_EQ(log.changes.size(), 1);
  EXPECT_EQ(log.changes[0].update.ready_time, 70.0);
}

}  // namespace
}  // namespace matcher
