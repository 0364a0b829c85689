// A search under formulas finds what a scan finds: no bound cuts off a winner.
#include <algorithm>
#include <cmath>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "tests/matcher/market/oracle/fixture.h"
#include "tests/matcher/market/oracle/instruction_sets.h"
#include "tests/matcher/market/oracle/naive_pairs.h"
#include "tests/matcher/market/oracle/random_formula.h"

namespace matcher::test {
namespace {

using Ranking = std::vector<std::pair<uint64_t, double>>;  // Tokens and utilities.

// A paused market, whose agents come in neighbourhoods so that the boxes of an index differ.
class SearchTest : public MarketTest {
 protected:
  bool OneIn(size_t count) { return random_.Below(count) == 0; }

  Agent DrawAgent(Side side) {
    Random area(random_.Below(12));
    const auto near = [&](double spread) {
      const double center = 2 * area.Normal();
      const double number = center + spread * random_.Normal();
      return area.Below(2) == 0 ? std::round(number) : number;
    };
    Agent agent{.id = std::to_string(++count_), .side = side, .value = near(0.5)};
    agent.location = {40 + near(0.3) / 100, -74 + near(0.3) / 100};
    for (int i = 0; i < 3; ++i) agent.features.push_back(static_cast<float>(near(0.2)));
    agent.attributes["level"] = OneIn(200) ? 1e300 * near(1) : near(0.2);
    if (area.Below(3) != 0 || has_seats_) agent.attributes["seats"] = std::round(near(0.2));
    agent.agent_class = OneIn(2) ? "" : OneIn(2) ? "car" : "van";
    if (OneIn(2)) agent.tags = {OneIn(2) ? "pets" : "van"};
    if (OneIn(3)) agent.ready_time = now_ + near(1);
    if (OneIn(4)) agent.latest_start_time = now_ + 20 + 10 * random_.Uniform();
    return agent;
  }

  void Fill(Side side, size_t count) {
    for (size_t i = 0; i < count; ++i) {
      ASSERT_EQ(market_.Arrive(DrawAgent(side), now_ += 1.0 / 256, events_), absl::OkStatus());
      if (OneIn(3)) Withdraw({std::to_string(1 + random_.Below(count_))}, now_);
    }
  }

  Ranking Search(const Agent& seeker, size_t k) {
    Ranking ranking;
    const std::vector<Candidate> found = market_.FindCandidates(seeker, k).value();
    for (const Candidate& mate : found) ranking.emplace_back(mate.visit->token, mate.utility);
    return ranking;
  }

  Ranking Scan(const NaivePairs& pairs, const Agent& agent, const std::vector<VisitPtr>& mates) {
    const Visit seeker{agent, 0, now_};
    std::map<std::pair<double, uint64_t>, double> by_rank;
    for (const VisitPtr& mate : mates) {
      const auto given = std::ranges::find(agent.scores, mate->agent.id, &Score::agent_id);
      const Verdict pair = pairs.Judge(
          seeker, *mate, given == agent.scores.end() ? std::nullopt : std::optional(given->utility),
          now_);
      if (pair.utility > market_.config().min_utility)
        by_rank[{-(*pair.utility + pair.priority), mate->token}] = *pair.utility;
    }
    Ranking ranking;
    for (const auto& [rank, utility] : by_rank) ranking.emplace_back(rank.second, utility);
    return ranking;
  }

  void ExpectSearchesToEqualScans(const Utility& utility, const Vocabulary& words, size_t crowd,
                                  size_t formulas) {
    size_t fruitful = 0;
    for (size_t run = 0; run < formulas && !HasFailure(); ++run) {
      MarketConfig config{.utility = utility, .paused = true, .recheck = 1e6, .lookahead = 1e6};
      config.min_utility = OneIn(2) ? 0 : -1e300;
      Phrasebook book;
      DrawFormulas(random_, words, 1 + run % 4, config, book);
      const NaivePairs pairs(config, book);
      SCOPED_TRACE(testing::Message() << "run " << run << ": " << pairs.Texts());
      has_seats_ = pairs.Requires("buyer.seats") || pairs.Requires("seller.seats");
      const Side side = kSides[random_.Below(2)];
      now_ = 0;
      count_ = 0;
      Open(config);
      Fill(side, crowd);
      const std::vector<VisitPtr> mates = market_.ListWaiting(0, SIZE_MAX);
      for (int query = 0; query < 4; ++query) {
        Agent seeker = DrawAgent(Opposite(side));
        if (OneIn(3))
          seeker.latest_start_time = seeker.ready_time.value_or(now_) + 4 * random_.Uniform();
        for (size_t i = random_.Below(9); pairs.ReadsScores() && i < mates.size(); i += 23)
          seeker.scores.push_back({mates[i]->agent.id, 3 * random_.Normal()});
        Ranking expected = Scan(pairs, seeker, mates);
        fruitful += expected.size() > 7 ? 1 : 0;
        for (const size_t k : {100, 7, 1}) {
          expected.resize(std::min(k, expected.size()));
          ASSERT_EQ(Search(seeker, k), expected) << "the best " << k;
        }
        OnEveryInstructionSet([&] { EXPECT_EQ(Search(seeker, 1), expected); });
      }
    }
    EXPECT_GT(fruitful, formulas);
  }

  Random random_{static_cast<uint64_t>(GTEST_FLAG_GET(random_seed))};
  size_t count_ = 0;
  double now_ = 0;
  bool has_seats_ = false;
};

TEST_F(SearchTest, WithoutDistance) {
  ExpectSearchesToEqualScans(FormulaUtility{}, {.time = true}, 400, 70);
}

TEST_F(SearchTest, WithDistance) {
  ExpectSearchesToEqualScans(FormulaUtility{}, {.distance = true}, 400, 70);
}

TEST_F(SearchTest, WithEveryInput) {
  ExpectSearchesToEqualScans(FormulaUtility{}, {true, true, true, true}, 400, 70);
}

TEST_F(SearchTest, InADeepTree) {
  ExpectSearchesToEqualScans(FormulaUtility{}, {.distance = true}, 3000, 6);
  ExpectSearchesToEqualScans(FormulaUtility{}, {.score = true}, 3000, 6);
}

TEST_F(SearchTest, BesideABuiltInUtility) {
  for (const Utility& utility :
       {Utility(DotUtility{}), Utility(SurplusUtility{0.5, 4}), Utility(ScoresUtility{}),
        Utility(SurplusUtility{0.25, 6, DistanceKind::kFeatures})})
    ExpectSearchesToEqualScans(utility, {.distance = true, .score = true, .time = true}, 400, 15);
}

// A condition with no value, here for want of a score, still lets the other operand decide.
TEST_F(SearchTest, AConditionThatOutlivesAnErrorCanBeCompared) {
  for (const char* allow : {"(score > 0 || seller.level > 0) == true || has(score)",
                            "(score > 0 && seller.level <= 0) == false || has(score)"}) {
    Open({.utility = FormulaUtility{"1"}, .paused = true, .allow = allow});
    for (int i = 0; i < 300; ++i)
      Arrive(Seller(std::to_string(i), 0, {.attributes = {{"level", i % 3}}}), 0);
    EXPECT_EQ(Search(Buyer("b", 0), 1000).size(), 200) << allow;
  }
}

// Each second spelling hides the built-in from the compiler.
TEST_F(SearchTest, AFormulaThatSpellsABuiltInGivesItsBits) {
  const std::pair<Utility, std::string> spellings[] = {
      {SurplusUtility{}, "buyer.value - seller.value"},
      {SurplusUtility{1}, "buyer.value - seller.value - distance"},
      {SurplusUtility{0.3}, "buyer.value - seller.value - 0.3 * distance"},
      {SurplusUtility{0.3}, "(buyer.value - seller.value) - distance * 0.3"},
      {DotUtility{}, "dot"},
      {ScoresUtility{}, "score"}};
  for (const auto& [built_in, text] : spellings) {
    const auto matches = [&, scored = text == "score"](const Utility& utility) {
      random_ = Random(1);
      now_ = 0;
      count_ = 0;
      Open({.utility = utility, .policy = UtilityThreshold{3}, .lookahead = 1e6});
      std::vector<std::string> story;
      while (count_ < 1000) {
        Agent agent = DrawAgent(OneIn(3) ? Side::kBuyer : Side::kSeller);
        for (size_t back = 1; scored && back < std::min<size_t>(count_, 9); ++back)
          agent.scores.push_back({std::to_string(count_ - back), 2 * random_.Normal()});
        story.push_back(Arrive(agent, now_ += 0.01));
      }
      EXPECT_GT(market_.stats().sides.buyer.matched, 50);
      return std::pair(story, market_.stats().total_utility);
    };
    const auto expected = matches(built_in);
    EXPECT_EQ(matches(FormulaUtility{text}), expected) << text;
    EXPECT_EQ(matches(FormulaUtility{"1 * (" + text + ")"}), expected) << text;
  }
}

}  // namespace
}  // namespace matcher::test
