// What a mistake in a formula is told, and that no text can do worse than be refused.
#include "matcher/formula/parser.h"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <string>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "tests/matcher/market/oracle/fixture.h"
#include "tests/matcher/market/oracle/random_formula.h"

namespace matcher::test {
namespace {

using formula::kMaxFormulaBytes;
using formula::kMaxFormulaDepth;

absl::Status StatusOf(const std::string& text) {
  return Market::Create({.utility = FormulaUtility{text}}).status();
}

std::vector<std::string> LinesOf(const absl::Status& status) {
  return absl::StrSplit(status.message(), '\n');
}

std::string Repeated(const std::string& text, size_t count) {
  std::string result;
  while (count-- > 0) result += text;
  return result;
}

TEST(ParserTest, AMistakeGetsItsColumnACaretAndItsCause) {
  const struct {
    std::string text;
    size_t column;
    std::string words;
  } mistakes[] = {{"", 1, "expected a value, but found the end"},
                  {"buyer.value -", 14, "expected a value, but found the end"},
                  {"1 2", 3, "expected an operator"},
                  {"(1 + 2", 7, "but found the end"},
                  {"2 * distnace", 5, "the nearest is distance"},
                  {"1 + byer.value", 5, "the nearest is buyer."},
                  {"sqr(2)", 1, "the nearest is sqrt"},
                  {"waited", 1, "the nearest is buyer.waited"},
                  {"buyer.", 7, "the name of an attribute"},
                  {"2 ^ 3", 3, "pow(x, y)"},
                  {"2 ** 3", 3, "pow(x, y)"},
                  {"dot = 1 ? 1 : 0", 5, "write this as =="},
                  {"true and false", 6, "write it as &&"},
                  {"5 % 2", 3, "has no meaning"},
                  {"1e999", 1, "not a finite decimal number"},
                  {"1 + 0x10", 5, "not a finite decimal number"},
                  {"1.2.3", 1, "not a finite decimal number"},
                  {"buyer.class == 'van", 16, "never closed"},
                  {"'a\\n'", 3, "backslash"},
                  {"1 + min(1)", 5, "min takes two numbers or more"},
                  {"abs(1, 2)", 1, "abs takes one number"},
                  {"pow(1, 2, 3)", 1, "pow takes two numbers"},
                  {"dot > 1", 1, "expected a number, but this is a condition"},
                  {"1 + (dot > 1)", 5, "(condition ? 1 : 0)"},
                  {"dot ? 1 : 0", 1, "expected a condition, but this is a number"},
                  {"true ? 1 : false", 12, "expected a number"},
                  {"1 < dot < 3 ? 1 : 0", 1, "expected a number"},
                  {"buyer.class == 1 ? 1 : 0", 16, "expected a string"},
                  {"'a' in buyer.class", 8, "expected a list of tags"},
                  {"has(buyer.value)", 11, "every agent has this"},
                  {"has(distance)", 5, "expected score, buyer.NAME or seller.NAME"}};
  for (const auto& [text, column, words] : mistakes) {
    SCOPED_TRACE(text);
    const absl::Status status = StatusOf(text);
    EXPECT_TRUE(Names(status, absl::StrCat("utility.formula: column ", column, ": ")));
    EXPECT_TRUE(Names(status, words));
    const std::vector<std::string> lines = LinesOf(status);
    ASSERT_EQ(lines.size(), 3);
    EXPECT_EQ(lines[1], "  " + text);
    EXPECT_EQ(lines[2], std::string(column + 1, ' ') + "^");
  }
}

TEST(ParserTest, AnErrorNamesTheFieldOfTheConfig) {
  const auto status = [](const MarketConfig& config) { return Market::Create(config).status(); };
  EXPECT_TRUE(Names(status({.allow = "1"}), "allow: column 1: expected a condition"));
  EXPECT_TRUE(Names(status({.priority = "true"}), "priority: column 1: expected a number"));
  for (const char* text : {"1 + start_in", "1 + travel_time"})
    EXPECT_TRUE(Names(status({.travel_time = text}), "travel_time: column 5: the travel time"));
}

TEST(ParserTest, TheCaretLinesUpAfterWideCharactersLineBreaksAndInALongText) {
  for (const std::string& start : {std::string("(buyer.class == 'café €' ? 1 : 0) + "),
                                   std::string("1 +\n\t2 + "), Repeated("1 + ", 500)}) {
    const std::vector<std::string> lines = LinesOf(StatusOf(start + "#" + Repeated(" + 1", 99)));
    ASSERT_EQ(lines.size(), 3);
    EXPECT_EQ(lines[1].find('#'), lines[2].find('^'));
    EXPECT_LE(lines[1].size(), 100);
  }
  EXPECT_TRUE(Names(StatusOf("'é€' #"), "column 6:"));
}

TEST(ParserTest, TheLimitsAreExact) {
  const std::string longest = Repeated("1+", kMaxFormulaBytes / 2 - 1) + "11";
  EXPECT_EQ(StatusOf(longest), absl::OkStatus());
  EXPECT_TRUE(Names(StatusOf(longest + "1"), "4096"));
  for (const auto& [open, close] :
       {std::pair("(", ")"), {"abs(", ")"}, {"-", ""}, {"true ? 1 : ", ""}}) {
    const auto nested = [open = open, close = close](size_t depth) {
      return StatusOf(Repeated(open, depth - 1) + "1" + Repeated(close, depth - 1));
    };
    EXPECT_EQ(nested(kMaxFormulaDepth), absl::OkStatus()) << open;
    EXPECT_TRUE(Names(nested(kMaxFormulaDepth + 1), "nested more than 64 deep")) << open;
  }
  EXPECT_TRUE(Names(StatusOf(std::string(kMaxFormulaBytes, '(')), "nested more than 64 deep"));
}

TEST(ParserTest, FormulasHaveTheValuesThatArithmeticGivesThem) {
  const std::pair<const char*, double> cases[] = {
      {"2 + 3 * 4", 14},
      {"10 - 4 - 3", 3},
      {"7 / 2 / 2", 1.75},
      {"- -2 - -3", 5},
      {"min(4, 2, 3) + max(1, 5, 2)", 7},
      {"floor(-1.5) + ceil(1.5) + abs(-3) + sqrt(16) + pow(2, 10)", 1031},
      {"false ? 1 : true ? 2 : 3", 2},
      {"true || false && false ? 1 : 2", 1},
      {"buyer.value * seller['on time']", 2},
      {"'it\\'s' in seller.tags ? 1 : 2", 1},
      {"has(buyer.tip) && buyer.tip > 1 ? 1 : 2", 2},
      {"score > 1 || !has(score) ? 1 : 2", 1}};
  for (const auto& [text, value] : cases) {
    Market market = Market::Create({.utility = FormulaUtility{text}}).value();
    std::vector<Event> events;
    const Agent seller = Seller("s", 0, {.tags = {"it's"}, .attributes = {{"on time", 0.25}}});
    ASSERT_EQ(market.Arrive(seller, 0, events), absl::OkStatus()) << text;
    ASSERT_EQ(market.Arrive(Buyer("b", 8), 0, events), absl::OkStatus()) << text;
    EXPECT_EQ(market.stats().total_utility, value) << text;
  }
}

class ParserFuzzTest : public testing::Test {
 protected:
  std::string DrawToken() {
    static const std::vector<std::string> tokens = absl::StrSplit(
        "buyer seller . value waited ready_in class tags seats buyer.value seller.class "
        "buyer.tags distance dot score travel_time start_in has( min( pow( log( ( ( ) ) [ ] , + - "
        "* / < <= == != && || ! ? : in true 0 1 .5 1e308 1e- 'a' \"\" ' \\ é \xff \x80 \x1b \n",
        ' ');
    return tokens[random_.Below(tokens.size())];
  }

  // A refusal is short and points into the text. A text that is taken can run a market.
  void Try(const std::string& text) {
    MarketConfig config{.utility = FormulaUtility{"1"}};
    std::string* fields[] = {&std::get<FormulaUtility>(config.utility).formula, &config.allow,
                             &config.priority, &config.travel_time};
    *fields[random_.Below(std::size(fields))] = text;
    absl::StatusOr<Market> market = Market::Create(config);
    if (!market.ok()) {
      ++refused_;
      ASSERT_TRUE(Names(market.status(), ": column ")) << text;
      const std::vector<std::string> lines = LinesOf(market.status());
      ASSERT_EQ(lines.size(), 3) << text;
      ASSERT_LT(lines[0].size(), 1000) << text;
      ASSERT_TRUE(std::ranges::all_of(lines[1], absl::ascii_isprint)) << text;
      ASSERT_TRUE(absl::EndsWith(lines[2], " ^") && lines[2].size() <= lines[1].size() + 1) << text;
      return;
    }
    ++taken_;
    const Agent agent{
        .location = Location{1, 2}, .features = {1, 2}, .attributes = {{"level", 1}, {"seats", 0}}};
    std::vector<Event> events;
    for (const Agent& one : {Buyer("b", 3, agent), Seller("s", 1, agent)}) {
      const absl::Status status = market->Arrive(one, 0, events);
      ASSERT_TRUE(status.ok() || Names(status, "agent.attributes lacks")) << text << status;
    }
    ASSERT_EQ(market->AdvanceTime(6, events), absl::OkStatus());
    ASSERT_TRUE(std::isfinite(market->stats().total_utility)) << text;
  }

  Random random_{static_cast<uint64_t>(GTEST_FLAG_GET(random_seed))};
  size_t taken_ = 0;
  size_t refused_ = 0;
};

TEST_F(ParserFuzzTest, RandomTokens) {
  for (int round = 0; round < 10'000 && !HasFailure(); ++round) {
    std::string text;
    for (size_t count = 1 + random_.Below(1 + random_.Below(12)); count > 0; --count) {
      text += DrawToken();
      if (random_.Below(2) == 0) text += ' ';
    }
    Try(text);
  }
  EXPECT_GT(taken_, 100);
  EXPECT_GT(refused_, 100);
}

TEST_F(ParserFuzzTest, MutatedFormulas) {
  const Vocabulary words{.distance = true, .dot = true, .score = true, .time = true};
  for (int round = 0; round < 400 && !HasFailure(); ++round) {
    const std::string whole = (round % 4 == 0 ? DrawCondition : DrawNumber)(random_, words, 3).text;
    for (int mutant = 0; mutant < 20; ++mutant) {
      std::string text = whole;
      for (size_t edits = 1 + random_.Below(2); edits > 0; --edits) {
        const std::string insertions[] = {"", DrawToken(),
                                          std::string(1, static_cast<char>(random_.Bits())),
                                          whole.substr(random_.Below(whole.size()), 20)};
        const size_t place = random_.Below(text.size() + 1);
        const size_t erased = random_.Below(3);
        text.replace(place, erased, insertions[random_.Below(std::size(insertions))]);
      }
      Try(text);
    }
  }
  EXPECT_GT(taken_, 100);
  EXPECT_GT(refused_, 100);
}

}  // namespace
}  // namespace matcher::test
