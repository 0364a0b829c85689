#include "exports/writer.h"

#include <cmath>
#include <random>
#include <sstream>

#include "tests/exports/files.h"

namespace matcher {
namespace {

std::string Contents(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

TEST(Writer, TextStaysTextAndNumbersAreShort) {
  const std::string path = TempPath("out.csv");
  CsvWriter csv = CsvWriter::Open(path, {"a", "b", "c", "d"}).value();
  csv.Text("=1+1").Text("@x").Text("-2;+3").Text("say \"hi\"").EndRow();
  csv.Number(-0.1).Float(0.1F).Number(kNever).Time(1457594880.25, true).EndRow();
  ASSERT_TRUE(csv.Close().ok());
  EXPECT_EQ(
      Contents(path),
      "a,b,c,d\n'=1+1,'@x,\"'-2;+3\",\"say \"\"hi\"\"\"\n-0.1,0.1,,2016-03-10T07:28:00.25Z\n");
}

TEST(Writer, AwkwardAgentsComeBackExactly) {
  const std::vector<std::string> pieces = {"a", "NA", "=",  "-",    "'",     "\"", ",",
                                           ";", "|",  "\\", " ",    "\t",    "\n", "\r",
                                           "é", "07", "{",  {'\0'}, "\u00A0"};
  std::mt19937_64 random(7);
  const auto name = [&] {
    std::string text;
    for (int i = random() % 3; i >= 0; --i) text += pieces[random() % pieces.size()];
    return text;
  };
  const auto real = [&] { return std::uniform_real_distribution(-80.0, 80.0)(random); };
  for (bool dated : {false, true}) {
    const std::string path = TempPath("out.csv");
    LogWriter writer = LogWriter::Open(path, {.dated = dated,
                                              .values = true,
                                              .locations = true,
                                              .features = 2,
                                              .classes = true,
                                              .excludes = true,
                                              .ttl = true})
                           .value();
    std::vector<LogRow> rows(2000);
    double time = dated ? 1.7e9 : 0;
    for (LogRow& row : rows) {
      row.agent = {.id = name(),
                   .value = std::ldexp(real(), real() * 9),
                   .location = Location{real(), real()},
                   .features = {static_cast<float>(real()), std::numeric_limits<float>::max()},
                   .agent_class = name(),
                   .accepts = {name(), name()},
                   .excludes = {name()},
                   .ttl = std::abs(real())};
      if (random() % 9 == 0) row.agent = {.id = name()};
      row.arrival_time = time += std::abs(real());
      row.stay = random() % 9 == 0 ? kNever : std::abs(real());
      writer.Write(row.agent, row.arrival_time, row.stay);
    }
    ASSERT_TRUE(writer.Close().ok());
    const MarketLog log = Expect(ReadLog({path}, {}));
    EXPECT_EQ(log.dated, dated);
    ASSERT_EQ(log.rows.size(), rows.size());
    for (size_t i = 0; i < rows.size(); ++i) {
      ASSERT_EQ(log.rows[i].agent, rows[i].agent) << log.Place(log.rows[i]);
      ASSERT_EQ(log.rows[i].arrival_time, rows[i].arrival_time);
      ASSERT_EQ(log.rows[i].stay, rows[i].stay);
    }
  }
}

TEST(Writer, OutcomesAndPairs) {
  const LogFiles files = {.log = TempPath("out.csv"), .pairs = TempPath("pairs.csv")};
  LogWriter writer = LogWriter::Open(files.log, {.outcomes = true}).value();
  writer.Write({.id = "s", .side = Side::kSeller}, 2, kNever, Outcome::kWaiting);
  writer.Write({.id = "=b"}, 1, 5, Outcome::kAbandoned);
  PairsWriter pairs = PairsWriter::Open(files.pairs).value();
  pairs.Write("=b", "s", 1.125);
  ASSERT_TRUE(writer.Close().ok() && pairs.Close().ok());
  const MarketLog log = Expect(ReadLog(files, {}));
  EXPECT_EQ(Summary(log), "=b B 1 4 0; s S 2 3+ 0");
  EXPECT_EQ(log.pairs.at(0).utility, 1.125);
}

TEST(Writer, ReportsWhatItCouldNotWrite) {
  EXPECT_THAT(Refusal(CsvWriter::Open(TempPath("absent/out.csv"), {"a"})), Says("absent/out.csv"));
  EXPECT_THAT(CsvWriter::Open("/dev/full", {"a"})->Close().ToString(), Says("No space"));
  LogWriter writer = LogWriter::Open(TempPath("out.csv"), {.features = 1}).value();
  writer.Write({.id = "a", .features = {1, 2}}, 0, 1);
  EXPECT_THAT(writer.Close().ToString(), Says("2 features"));
}

}  // namespace
}  // namespace matcher
