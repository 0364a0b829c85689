// The same data gives the same log, however it was saved.
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "tests/exports/files.h"

namespace matcher {
namespace {

constexpr char kPlain[] =
    "id,side,arrival_time,patience,value\n"
    "Zoë€,buyer,1.5,90,1234.5\n"
    "s1,seller,2,0.25,-3\n";
constexpr char kExpected[] = "Zoë€ B 1.5 90 1234.5; s1 S 2 0.25 -3";

std::string With(std::initializer_list<std::pair<absl::string_view, absl::string_view>> changes) {
  return absl::StrReplaceAll(kPlain, changes);
}

std::string Wide(const std::u16string& text, size_t width, bool big_endian) {
  std::string bytes;
  for (char16_t letter : text) {
    std::string unit = {static_cast<char>(letter), static_cast<char>(letter >> 8)};
    unit.resize(width);
    if (big_endian) std::reverse(unit.begin(), unit.end());
    bytes += unit;
  }
  return bytes;
}

std::string Gzip(const std::string& text) {
  gzFile file = gzopen(TempPath("zipped").c_str(), "wb");
  gzwrite(file, text.data(), text.size());
  gzclose(file);
  std::ostringstream bytes;
  bytes << std::ifstream(TempPath("zipped")).rdbuf();
  return bytes.str();
}

TEST(Forms, AllGiveTheSameLogWithoutWarnings) {
  const std::u16string wide =
      u"id\tside\tarrival_time\tpatience\tvalue\r\nZoë€\tbuyer\t1.5\t90\t1234.5\r\n"
      u"s1\tseller\t2\t0.25\t-3\r\n";
  const std::pair<const char*, std::string> forms[] = {
      {"plain", kPlain},
      {"gzip", Gzip(kPlain)},
      {"two gzip members", Gzip(std::string(kPlain, 40)) + Gzip(kPlain + 40)},
      {"padded gzip members", Gzip(std::string(kPlain, 40)) + std::string(70'001, '\0') +
                                  Gzip(kPlain + 40) + std::string(3, '\0')},
      {"byte-order mark", absl::StrCat("\uFEFF", kPlain)},
      {"UTF-16LE", Wide(u"\uFEFF" + wide, 2, false)},
      {"UTF-16BE", Wide(u"\uFEFF" + wide, 2, true)},
      {"gzipped UTF-16", Gzip(Wide(u"\uFEFF" + wide, 2, true))},
      {"UTF-32", Wide(u"\uFEFF" + wide, 4, false)},
      {"CRLF", With({{"\n", "\r\n"}})},
      {"CR", With({{"\n", "\r"}})},
      {"empty rows", "\n" + With({{"\n", "\n  \n,,,,\n"}})},
      {"semicolons", With({{",", ";"}})},
      {"bars", With({{",", "|"}})},
      {"sep line", "sep=;\n" + With({{",", ";"}})},
      {"spaces", With({{",", " , "}})},
      {"trailing delimiters", With({{"\n", ",\n"}})},
      {"trailing delimiters in rows", With({{"4.5\n", "4.5,\n"}, {"-3\n", "-3,\n"}})},
      {"quotes", "\"" + With({{",", "\", \""}, {"-3\n", "-3\"\n"}, {"\n", "\"\n\""}})},
      {"decimal commas", With({{",", ";"}, {".", ","}})},
      {"thousands commas", With({{"1234.5", "\"1,234.50\""}})},
      {"thousands points", With({{",", ";"}, {"1234.5", "1.234,5"}, {".", ","}})},
      {"thousands spaces", With({{",", "\t"}, {"1234.5", "1\u202F234,5\u00A0€"}, {".", ","}})},
      {"apostrophes", With({{"1234.5", "CHF 1'234.50"}})},
      {"currency", With({{"1234.5", "$1234.50"}, {"-3", "-$3.00"}})},
      {"accounting", With({{"1234.5", "1.2345E+3"}, {"-3", "(£3)"}})},
      {"typeset minus", With({{"-3", "\u22123"}})},
      {"durations", With({{"90", "00:01:30"}, {"0.25", "250ms"}})},
      {"case", With({{"id,side,arrival_time", "ID, Side ,Arrival Time"}, {"buyer", "BUYER"}})},
      {"wrapped header", With({{"arrival_time", "\"Arrival\nTime\""}})},
      {"units in names",
       With({{"patience,value", "Patience (in ms),Value (USD)"}, {"90", "9e4"}, {"0.25", "250"}})},
      {"order",
       "value,note,patience,arrival_time,side,id\n-3,\"a,\n\"\"b\"\"\",0.25,2,seller,s1\n"
       "1234.5,5\" nail,90,1.5,buyer,Zoë€\n"},
      {"JSON Lines",
       R"({"ID":"Zoë\u20ac","side":"buyer","arrival_time":1.5,"patience":"90s","value":1234.5})"
       "\n\n"
       R"({"x":{"id":[1]},"value":-3,"id":"s1","side":"Seller","arrival_time":2,"patience":0.25})"},
  };
  for (const auto& [name, bytes] : forms) {
    SCOPED_TRACE(name);
    const MarketLog log = Read(bytes);
    EXPECT_EQ(Summary(log), kExpected);
    EXPECT_EQ(Warnings(log), "");
  }
}

TEST(Forms, GuessesComeWithAWarning) {
  const std::pair<std::string, const char*> forms[] = {
      {absl::StrCat("\"Q1\" rides; by id\nRows,2\n\n", kPlain),
       "line 1 and 1 more row: text above"},
      {With({{"s1", "id,side,arrival_time,patience,value\ns1"}}), "line 3: a repeat of the header"},
      {With({{"-3\n", "-3"}}), "line 3: the last line has no line end"},
  };
  for (const auto& [bytes, warning] : forms) {
    const MarketLog log = Read(bytes);
    EXPECT_EQ(Summary(log), kExpected);
    EXPECT_THAT(Warnings(log), Says(warning));
  }
}

TEST(Forms, NamedEncoding) {
  const std::string bytes = With({{"Zoë€", "\xDF\xED"}});
  EXPECT_EQ(Read(bytes, {.encoding = "windows-1251"}).rows.at(0).agent.id, "Ян");
  EXPECT_THAT(Refusal(bytes, {.encoding = "utf-8"}), Says("line 2", "--encoding"));
}

TEST(Forms, BytesThatAreNotUtf8MatterOnlyInACellThatIsRead) {
  const std::string csv =
      "id,side,arrival_time,r\xE9gion\na,buyer,1,Qu\xE9"
      "bec\n";
  const std::string json =
      "{\"id\":\"a\",\"side\":\"buyer\",\"arrival_time\":1,\"r\xE9gion\":\"Qu\xE9"
      "bec\"}\n";
  for (const std::string& bytes : {csv, json}) {
    SCOPED_TRACE(bytes);
    for (const char* encoding : {"", "UTF-8"}) {
      EXPECT_EQ(Summary(Read(bytes, {.encoding = encoding})), "a B 1 inf 0");
    }
    EXPECT_THAT(Refusal(bytes, {.columns = "class=région"}), Says("--encoding"));
    EXPECT_EQ(
        Read(bytes, {.columns = "class=région", .encoding = "latin1"}).rows.at(0).agent.agent_class,
        "Québec");
    const std::string town = absl::StrReplaceAll(bytes, {{"r\xE9gion", "town"}});
    EXPECT_THAT(Refusal(town, {.columns = "class=town"}), Says("line ", "\"town\"", "--encoding"));
    EXPECT_THAT(Refusal(town, {.where = {"town=Québec"}}), Says("\"town\"", "--encoding"));
    EXPECT_THAT(Refusal(absl::StrReplaceAll(bytes, {{"r\xE9gion", "value\xA0"}})),
                Says("column 4", "--encoding"));
  }
  EXPECT_THAT(Refusal(absl::StrCat(kPlain, "\xE9,buyer,3,1,1")), Says("line 4", "--encoding"));
}

TEST(Forms, Utf16WithoutAMarkNeedsItsName) {
  for (bool big_endian : {false, true}) {
    const std::string bytes = Wide(u"id,side,arrival_time\nä,buyer,1\n", 2, big_endian);
    EXPECT_THAT(Refusal(bytes), Says("line 1", "UTF-16", "--encoding"));
    EXPECT_EQ(Summary(Read(bytes, {.encoding = big_endian ? "utf-16be" : "utf-16le"})),
              "ä B 1 inf 0");
  }
}

TEST(Forms, NoRowIsDroppedOrShortenedForItsForm) {
  EXPECT_THAT(Refusal(absl::StrCat("b0,buyer,1,5,2\n", kPlain)),
              Says("line 1", "above the header"));
  const std::string start = R"({"id":"a","side":"buyer","arrival_time":1)";
  EXPECT_THAT(Refusal(start + "}\n" + start + ",\"x\":{\"y\":NaN}}"),
              Says("line 2", "\"x.y\" has NaN"));
  EXPECT_THAT(Refusal(start + ",\"features\":[null,1,2]}\n"), Says("\"features\"", "missing"));
}

TEST(Forms, TimesThatMayBeMisreadAreRefused) {
  const std::string header = "id,side,arrival_time,patience\n";
  const struct {
    std::string rows;
    const char* complaint;
  } cases[] = {
      {"a,buyer,26-03-14 10:00,5\n", "--date-order"},
      {"a,buyer,1775210400000,45000\n", "--time-unit"},
      {"a,buyer,23:59:00,5\nb,buyer,00:01:00,5\n", "next day"},
      {"a,buyer,0,5\nb,buyer,2026-03-14,5\n", "no date"},
  };
  for (const auto& [rows, complaint] : cases)
    EXPECT_THAT(Refusal(header + rows, {.skip_bad_rows = true}),
                Says("line ", "column", complaint));
  EXPECT_THAT(Refusal(header + "a,buyer,2026-03-14,5\nb,buyer,10:00,5\n"),
              Says("line 3", "no date"));
  EXPECT_EQ(Summary(Read(header + cases[1].rows, {.time_unit = "ms"})), "a B 1775210400 45 0");
  EXPECT_EQ(Summary(Read(header + "a,buyer,03-14-26,5\n")), "a B 1773446400 5 0");
}

TEST(Forms, CharactersAndLineEndsSurviveBlockBoundaries) {
  for (size_t shift = 0; shift < 24; ++shift) {
    std::u16string text = u"\uFEFFid,side,arrival_time" + std::u16string(shift, ' ') + u"\r\n";
    for (int i = 0; i < 3000; ++i) {
      const std::string time = std::to_string(1000 + i);
      text += u"😀,buyer," + std::u16string(time.begin(), time.end()) + u"\r\n";
    }
    const MarketLog log = Read(Wide(text, 2, false));
    ASSERT_EQ(log.rows.size(), 3000);
    EXPECT_EQ(log.rows.back().line, 3001);
    for (const LogRow& row : log.rows) ASSERT_EQ(row.agent.id, "😀");
  }
}

TEST(Forms, DamagedFilesAreRefused) {
  std::string zipped = Gzip(kPlain);
  EXPECT_THAT(Refusal(zipped.substr(0, zipped.size() - 12)), Says("gzip data is cut short"));
  zipped[zipped.size() - 6] ^= 1;
  EXPECT_THAT(Refusal(zipped), Says("gzip data is damaged"));
  EXPECT_THAT(Refusal(Wide(u"\uFEFFid\n", 2, false) + "x"), Says("line 2", "cut short"));
  EXPECT_THAT(Refusal("PK\x03\x04rest"), Says("zip data is damaged"));
  EXPECT_THAT(Refusal("\xD0\xCF\x11\xE0rest"), Says(".xls workbook", "CSV"));
  EXPECT_THAT(Refusal("[\n{\"id\": 1}\n]\n"), Says("JSON Lines"));
}

TEST(Forms, ADecoderGivesUpTheCharacterThatItHoldsBack) {
  for (const char* encoding : {"windows-1258", "windows-1255", "tcvn"}) {
    EXPECT_EQ(Summary(Read("side,arrival_time,id\nbuyer,1,anna", {.encoding = encoding})),
              "anna B 1 inf 0");
  }
}

TEST(Forms, StandardInput) {
  const int original = dup(STDIN_FILENO);
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  const std::string bytes = Gzip(kPlain);
  ASSERT_EQ(write(ends[1], bytes.data(), bytes.size()), bytes.size());
  close(ends[1]);
  dup2(ends[0], STDIN_FILENO);
  const MarketLog log = Expect(ReadLog({"-"}, {}));
  dup2(original, STDIN_FILENO);
  close(ends[0]);
  close(original);
  EXPECT_EQ(Summary(log), kExpected);
  EXPECT_EQ(log.Place(log.rows.at(1)), "standard input, line 3");
}

TEST(Forms, MappedColumnsAndSides) {
  const std::string text =
      "Order,id,Role,Created At,waitMinutes,Fare\nZoë€,7,Rider,1.5,1.5,1234.5\n"
      "s1,7,driver,2,250ms,-3\n";
  const ReadOptions options = {
      .columns = "id=order,side=role, arrival_time=created_at,patience=waitMinutes,value=fare",
      .sides = "rider,Driver"};
  EXPECT_EQ(Summary(Read(text, options)), kExpected);
}

TEST(Forms, TwoFiles) {
  const MarketLog log = Expect(
      ReadLog({.buyers = Save("rider,arrival_time,patience,value\nZoë€,1.5,90,1234.5\n", "b.csv"),
               .sellers = Save("driver;arrival_time;patience;value\ns1;2;0,25;-3\n", "s.csv")},
              {.columns = "id=rider,id=driver"}));
  EXPECT_EQ(Summary(log), kExpected);
  EXPECT_THAT(log.Place(log.rows.at(1)), Says("s.csv, line 2"));
}

TEST(Forms, ALaterNumberSettlesTheDecimalMark) {
  const std::string start = "id;side;arrival_time;value\na;buyer;1;1.234\nb;buyer;1;5,678\n";
  EXPECT_EQ(Summary(Read(start + "c;buyer;1;0,5\n")),
            "a B 1 inf 1234; b B 1 inf 5.678; c B 1 inf 0.5");
  EXPECT_EQ(Summary(Read(start + "c;buyer;1;0.5\n")),
            "a B 1 inf 1.234; b B 1 inf 5678; c B 1 inf 0.5");
  EXPECT_THAT(Refusal(start), Says("line 3", "\"value\"", "\"5,678\"", "--decimal"));
  EXPECT_EQ(Summary(Read(start, {.decimal = "comma"})), "a B 1 inf 1234; b B 1 inf 5.678");
  EXPECT_THAT(Refusal(start + "c;buyer;1;0,5\nd;buyer;1;0.5\n"),
              Says("line 5", "decimal comma, as on line 4"));
  EXPECT_EQ(Summary(Read("id,side,arrival_time\na,buyer,1.234\n")), "a B 1.234 inf 0");
}

}  // namespace
}  // namespace matcher
