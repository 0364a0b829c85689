#include "tests/exports/files.h"

namespace matcher {
namespace {

using testing::ElementsAre;

absl::StatusOr<Sample> From(const std::string& text, const std::string& column = "",
                            const ReadOptions& options = {}) {
  return ReadSample(Save(text), column, options);
}

TEST(Sample, FindsTheOnlyNumericColumn) {
  const std::pair<const char*, const char*> forms[] = {
      {"1200\n2.5\n3\n", ""},
      {"\uFEFF1200\r\n\r\n2,5\r\n3\r\n", ""},
      {"x,1200\ny,2.5\nz,3\n", ""},
      {"size\n1,200.0\n2.5\n3.0\n", "size"},
      {"size\n1.200,0\n2,5\n3,0\n", "size"},
      {"Claims, by size\n\nsize\n1200\n2.5\n3\n", "size"},
      {"name;size\nx;1.200\ny;2,5\nz;3\n", "size"},
      {"size\trownames\n1200\t1\n2.5\t2\n3\t3\n", "size"},
      {"\"\",\"size\"\n\"1\",NA\n\"2\",1200\n\"3\",2.5\n\"4\",3\n", "size"},
      {"Rows,3\n\nid,size\n1,1200\n2,2.5\n3,3\n", "size"},
      {"{\"a\":\"x\",\"size\":1200}\n{\"size\":2.5}\n{\"size\":null}\n{\"size\":3}\n", "size"},
  };
  for (const auto& [text, column] : forms) {
    SCOPED_TRACE(text);
    const Sample sample = Expect(From(text));
    EXPECT_THAT(sample.values, ElementsAre(1200, 2.5, 3));
    EXPECT_EQ(sample.column, column);
  }
}

TEST(Sample, SeveralNumericColumnsNeedAChoice) {
  const std::string text = "year,Claim Size\n1990,78\n1991,74\n";
  EXPECT_THAT(Refusal(From(text)), Says("--column", R"("year", "Claim Size")"));
  EXPECT_THAT(Expect(From(text, "claim_size")).values, ElementsAre(78, 74));
  EXPECT_THAT(Expect(From(text, "1")).values, ElementsAre(1990, 1991));
  EXPECT_THAT(Refusal(From(text, "cost")), Says("\"cost\"", "\"year\""));
  EXPECT_THAT(Refusal(From("rownames,size\n1,\n2,\n")), Says("--column"));
}

TEST(Sample, CommasWithoutAHeaderAreAmbiguous) {
  EXPECT_THAT(Refusal(From("1,5\n2,25\n")), Says("--column", "--decimal"));
  EXPECT_THAT(Expect(From("1,5\n2,25\n", "", {.decimal = "comma"})).values, ElementsAre(1.5, 2.25));
  EXPECT_THAT(Expect(From("1,5\n2,25\n", "2")).values, ElementsAre(5, 25));
}

TEST(Sample, NothingIsDroppedSilently) {
  EXPECT_THAT(Refusal(From("1\n2\noops\n4\n")), Says("line 3", "\"oops\""));
  for (const std::string first : {"NaN", "#DIV/0!", "12 kg", "１２"}) {
    EXPECT_THAT(Refusal(From(first + "\n2\n3\n")), Says("line 1", first));
  }
  EXPECT_THAT(Warnings(Expect(From("about 12\n2\n3\n"))),
              Says("\"about 12\" was read as the header"));
  EXPECT_THAT(Refusal(From("year,size\n", "size")), Says("no numbers"));
  const Sample sample = Expect(From("1\nNA\noops\n4\n", "", {.skip_bad_rows = true}));
  EXPECT_THAT(sample.values, ElementsAre(1, 4));
  EXPECT_EQ(sample.skipped_rows, 1);
  EXPECT_THAT(Warnings(sample), Says("line 2: there is no value", "line 3"));
}

TEST(Sample, ASpoiledFirstRowIsNotTheHeader) {
  const auto starting = [](const std::string& cell) {
    return From("trip,fare\nx," + cell + "\ny,2\nz,3\n");
  };
  for (const std::string cell : {"NaN", "inf", "#DIV/0!", "12 kg", "about 12", "１２"}) {
    EXPECT_THAT(Refusal(starting(cell)), Says("line 2", "\"fare\"", cell));
  }
  for (const std::string cell : {"", "n/a"}) {
    const Sample sample = Expect(starting(cell));
    EXPECT_EQ(sample.column, "fare");
    EXPECT_THAT(sample.values, ElementsAre(2, 3));
    EXPECT_THAT(Warnings(sample), Says("line 2: there is no value"));
  }
  EXPECT_THAT(Refusal(From("x,NaN\ny,2\nz,3\n")), Says("line 1", "NaN"));
  EXPECT_EQ(Expect(From("Trips,\ntrip,2020 fare\ny,2\nz,3\n")).column, "2020 fare");
  EXPECT_THAT(Expect(From("trip,$\ny,2\nz,3\n", "2")).values, ElementsAre(2, 3));
}

TEST(Sample, ARowOfTotalsIsLeftOut) {
  const std::string text = "name,size\na,1\nb,2\nc,3\nd,4\ne,5\nf,6\ng,7\nh,8\ni,9\n";
  const Sample sample = Expect(From(text + "Total,45\n"));
  EXPECT_EQ(sample.values.size(), 9);
  EXPECT_THAT(Warnings(sample), Says("line 11", "total"));
  EXPECT_EQ(Expect(From(text + "j,46\n")).values.size(), 10);
}

}  // namespace
}  // namespace matcher
