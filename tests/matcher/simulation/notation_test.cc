#include <variant>

#include "tests/matcher/simulation/fixture.h"

namespace matcher::test {
namespace {

using testing::FieldsAre;
using testing::HasSubstr;
using testing::VariantWith;

TEST(Notation, PoliciesReadBackAsWritten) {
  for (const char* text :
       {"greedy", "population:80", "population:80,0", "utility:5", "utility:-1.5,0",
        "utility:0.30000000000000004", "batch:20", "batch:0.1,4.25", "batch-random:7",
        "last-call:25,3", "last-call:25,3,0.5", "adaptive", "adaptive:7", "plan:60",
        "plan:60,2.5"}) {
    EXPECT_EQ(Describe(ParsePolicy(text).value()), text);
  }
}

TEST(Notation, UtilitiesReadBackAsWritten) {
  for (const char* text : {"dot", "scores", "surplus:0", "surplus:4", "surplus:0.25,3",
                           "formula:buyer.class == 'A_b' ? min(1, 2) : 3"}) {
    EXPECT_EQ(Describe(ParseUtility(text).value()), text);
  }
}

TEST(Notation, ArgumentsGoToTheirFields) {
  EXPECT_THAT(*ParsePolicy("population:3,4"), VariantWith<PopulationThreshold>(FieldsAre(3, 4)));
  EXPECT_THAT(*ParsePolicy("utility:3,4"), VariantWith<UtilityThreshold>(FieldsAre(3, 4)));
  EXPECT_THAT(*ParsePolicy("batch:3,4"), VariantWith<Batch>(FieldsAre(3, 4)));
  EXPECT_THAT(*ParsePolicy("last-call:5,4,1m"), VariantWith<LastCall>(FieldsAre(5, 4, 60)));
  EXPECT_THAT(*ParseUtility("surplus:3,4"),
              VariantWith<SurplusUtility>(FieldsAre(3, 4, testing::_)));
}

TEST(Notation, OtherSpellingsHaveOneDescription) {
  for (const auto& [text, described] : {std::pair(" Greedy ", "greedy"),
                                        {"BATCH_RANDOM:5m", "batch-random:300"},
                                        {"batch:90s,0", "batch:90"},
                                        {"utility:5, 5", "utility:5"},
                                        {"population:333.3", "population:334"}}) {
    EXPECT_EQ(Describe(ParsePolicy(text).value()), described);
  }
}

void ExpectRefusal(const absl::Status& status, const std::string& text) {
  EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument) << text;
  EXPECT_THAT(std::string(status.message()), HasSubstr('"' + text + '"'));
}

TEST(Notation, ARefusalQuotesTheText) {
  for (const char* text : {"",
                           "eager",
                           "greedy:1",
                           "utility",
                           "utility:",
                           "utility:1,",
                           "utility:1,2,3",
                           "utility:x",
                           "utility:nan",
                           "utility:1e999",
                           "population:-1",
                           "population:1e30",
                           "batch:0",
                           "batch:-1",
                           "batch:soon",
                           "last-call:1",
                           "last-call:2,1,-1",
                           "priced",
                           "plan",
                           "plan:0"}) {
    ExpectRefusal(ParsePolicy(text).status(), text);
  }
  for (const char* text : {"", "cosine", "dot:3", "surplus", "surplus:inf", "surplus:1,-1",
                           "formula", "formula:1 +"}) {
    ExpectRefusal(ParseUtility(text).status(), text);
  }
}

}  // namespace
}  // namespace matcher::test
