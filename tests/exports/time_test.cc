#include "absl/strings/str_cat.h"
#include "matcher/text/duration.h"
#include "tests/exports/files.h"

namespace matcher {
namespace {

constexpr double kMarch25 = 1458934080;  // date -ud 2016-03-25T19:28:00 +%s

std::string LogAt(const std::vector<std::string>& times) {
  std::string text = "id,side,arrival_time\n";
  for (const std::string& time : times)
    absl::StrAppend(&text, text.size(), ",buyer,\"", time, "\"\n");
  return text;
}

double Arrival(const std::string& time, const ReadOptions& options = {}) {
  return Read(LogAt({time}), options).rows.at(0).arrival_time;
}

TEST(Times, Spellings) {
  for (const char* time : {"2016-03-25T19:28:00",
                           "2016-03-25 19:28",
                           "2016-03-25t19:28:00.000z",
                           "2016/3/25 19:28:00 UTC",
                           "2016-03-25T20:28:00+01:00",
                           "2016-03-25 14:28:00-05",
                           "2016-03-26 00:58:00 +0530",
                           "2016-03-25 15:28:00 EDT",
                           "2016-03-25 20:28:00 +0100 CET",
                           "2016-03-25 21:28 GMT+2",
                           "2016-03-25T20:28+01:00[Europe/Paris]",
                           "20160325T192800Z",
                           "20160325192800",
                           "25/03/2016 19:28",
                           "3/25/2016 7:28:00 PM",
                           "3/25/16, 7:28\u202Fpm",
                           "25.03.2016 19:28:00",
                           "25 Mar 2016 19:28",
                           "25-MAR-2016 19:28",
                           "March 25th, 2016 at 7:28 p.m.",
                           "Fri, 25 Mar 2016 19:28:00 GMT",
                           "Fri Mar 25 19:28:00 UTC 2016",
                           "Fri Mar 25 2016 20:28:00 GMT+0100 (Central European Standard Time)",
                           "1458934080",
                           "1458934080000",
                           "1.45893408E+12",
                           "1458934080000000",
                           "1458934080000000000"}) {
    SCOPED_TRACE(time);
    const MarketLog log = Read(LogAt({time}));
    EXPECT_TRUE(log.dated);
    EXPECT_EQ(log.rows.at(0).arrival_time, kMarch25);
  }
  EXPECT_EQ(Arrival("3/25/2016 12:05 AM"), Arrival("2016-03-25") + 300);
  EXPECT_EQ(Arrival("1969-12-31T23:59:58.25Z"), -1.75);
}

TEST(Times, RegionsKeepDaylightSaving) {
  if (!std::ifstream("/usr/share/zoneinfo/America/New_York")) GTEST_SKIP() << "no zone database";
  EXPECT_EQ(Arrival("2016-03-25 15:28:00 America/New_York"), kMarch25);
  EXPECT_EQ(Arrival("2016-03-01 14:28:00 America/New_York"), kMarch25 - 24 * 86400);
}

TEST(Times, FractionsRoundAlike) {
  for (const char* time :
       {"2016-03-25T19:28:00.123Z", "2016-03-25 19:28:00,123", "1458934080123"}) {
    EXPECT_EQ(Arrival(time), 1458934080.123) << time;
  }
}

TEST(Times, ImpossibleOnesAreRefused) {
  for (const char* time : {"2016-02-30", "2016-13-01", "2016-03-25T25:00", "2016-03-25T19:60",
                           "2016-03-25T19:2", "2016-03-25 19:28 IST", "2016-03-25 13:00 PM",
                           "2016-03-25 19:28 EST-", "2016-03-25T19:28+01:", "soon", "1e300"}) {
    EXPECT_THAT(Refusal(LogAt({time})), Says("line 2", "arrival_time", time));
  }
}

TEST(Times, DayAndMonthNeedEvidenceOrTheFlag) {
  EXPECT_THAT(Refusal(LogAt({"3/3/2026", "3/4/2026"})), Says("line 3", "3/4/2026", "--date-order"));
  EXPECT_EQ(Arrival("3/4/2026", {.date_order = "dmy"}), Arrival("2026-04-03"));
  EXPECT_EQ(Arrival("3/4/2026", {.date_order = "MDY"}), Arrival("2026-03-04"));
  EXPECT_EQ(Arrival("26-03-04", {.date_order = "ymd"}), Arrival("2026-03-04"));
  EXPECT_EQ(Read(LogAt({"3/4/2026", "13/4/2026"})).rows.at(0).arrival_time, Arrival("2026-04-03"));
  EXPECT_EQ(Read(LogAt({"3/4/2026", "3/13/2026"})).rows.at(0).arrival_time, Arrival("2026-03-04"));
  EXPECT_THAT(Refusal(LogAt({"13/4/2026", "4/13/2026"})), Says("line 3", "as on line 2"));
  EXPECT_EQ(Arrival("03.04.2026"), Arrival("2026-04-03"));
}

TEST(Times, GuessesComeWithAWarning) {
  EXPECT_THAT(Warnings(Read(LogAt({"03.04.2026"}))), Says("day first"));
  EXPECT_THAT(Warnings(Read(LogAt({"26-Mar-04"}))), Says("--date-order"));
  EXPECT_THAT(Warnings(Read(LogAt({"1458934080000"}))), Says("milliseconds"));
  EXPECT_THAT(Warnings(Read(LogAt({"19:28"}))), Says("one day"));
  EXPECT_EQ(Arrival("7:28:01 PM"), 70081);
}

TEST(Times, Units) {
  const std::string text = "id,side,arrival_time,patience,ttl_s\na,buyer,1500,250,7\n";
  EXPECT_EQ(Summary(Read(text, {.time_unit = "ms"})), "a B 1.5 0.25 0");
  EXPECT_EQ(Read(text, {.time_unit = "ms"}).rows.at(0).agent.ttl, 7);
  EXPECT_EQ(Summary(Read(text, {.time_unit = "ms,m"})), "a B 1.5 15000 0");
  EXPECT_FALSE(Read(text).dated);
  EXPECT_THAT(Refusal(LogAt({"42454.8111111111"})), Says("day number", "--time-unit d,s"));
  EXPECT_EQ(Arrival("42454.8111111111", {.time_unit = "d,s"}), kMarch25);
  EXPECT_EQ(Arrival("42454.811"), 42454.811);
}

TEST(Duration, Spellings) {
  const std::pair<const char*, double> cases[] = {
      {"90", 90},           {"90s", 90},     {"5m", 300},
      {"1.5h", 5400},       {"250ms", 0.25}, {"1e-6", 1e-6},
      {"3us", 3e-6},        {"2d", 172800},  {"0", 0},
      {" 5 Minutes ", 300}, {".5s", 0.5},    {"1h30m15s", 5415},
      {"PT1M30S", 90},      {"P1DT1H", 9e4}, {"0 days 01:00:01.5", 3601.5}};
  for (const auto& [text, seconds] : cases) EXPECT_EQ(Expect(ParseDuration(text)), seconds) << text;
}

TEST(Duration, Refusals) {
  for (const char* text : {"", "s", "5x", "1h30", "nan", "inf", "1e999", "1e308d", "5:30",
                           "0:61:00", "P1M", "1,5s", "0x10", "1h-5m"}) {
    EXPECT_THAT(Refusal(ParseDuration(text)), Says(text, "is not a duration"));
  }
  EXPECT_THAT(Refusal(ParseDuration("-5m")), Says("negative"));
}

}  // namespace
}  // namespace matcher
