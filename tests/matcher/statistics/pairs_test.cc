#include "matcher/statistics/pairs.h"

#include "matcher/statistics/tail.h"
#include "tests/matcher/statistics/samples.h"

namespace matcher {
namespace {

struct Weights {
  double buyer = 0;
  double seller = 0;
  double pair = 0;
};

// Each buyer meets the next `meetings` sellers. Its own, the seller's and the pair's draws add up.
std::vector<PairUtility> DrawPairs(Law law, Weights weights, uint32_t agents, uint32_t meetings,
                                   uint64_t seed = 1) {
  const std::vector<double> buyers = Draw(law, agents, 3 * seed);
  const std::vector<double> sellers = Draw(law, agents, 3 * seed + 1);
  Random random(3 * seed + 2);
  std::vector<PairUtility> pairs;
  for (uint32_t buyer = 0; buyer < agents; ++buyer) {
    for (uint32_t step = 0; step < meetings; ++step) {
      const uint32_t seller = (buyer + step) % agents;
      pairs.push_back({UINT32_MAX - buyer, 1000 * seller,
                       weights.buyer * buyers[buyer] + weights.seller * sellers[seller] +
                           weights.pair * law(random)});
    }
  }
  return pairs;
}

std::vector<double> Utilities(const std::vector<PairUtility>& pairs) {
  std::vector<double> utilities;
  for (const PairUtility& pair : pairs) utilities.push_back(pair.utility);
  return utilities;
}

TEST(SplitVariance, RecoversSharesFromTwoPairsAnAgentInAnyUnit) {
  for (const double unit : {1.0, 1e-200, 1e200}) {
    const VarianceShares shares =
        SplitVariance(DrawPairs(Normal, {3 * unit, unit, 2 * unit}, 10000, 2)).value();
    EXPECT_NEAR(shares.buyer, 9.0 / 14, 0.03);
    EXPECT_NEAR(shares.seller, 1.0 / 14, 0.03);
    EXPECT_DOUBLE_EQ(shares.agents() + shares.pair, 1);
  }
}

TEST(SplitVariance, TellsAgentsFromPairsUnderAHeavyTail) {
  EXPECT_LT(SplitVariance(DrawPairs(Pareto, {.pair = 1}, 2000, 5)).value().agents(), 0.03);
  EXPECT_GT(SplitVariance(DrawPairs(Pareto, {.seller = 1}, 2000, 5)).value().seller, 0.97);
}

TEST(SplitVariance, IsUnsetWithoutEvidence) {
  EXPECT_FALSE(SplitVariance({}));
  EXPECT_FALSE(SplitVariance(DrawPairs(Normal, {}, 100, 5)));
  EXPECT_FALSE(SplitVariance(DrawPairs(Normal, {.pair = 1}, 100, 1)));
  EXPECT_FALSE(SplitVariance(DrawPairs(Normal, {.pair = HUGE_VAL}, 100, 5)));
}

TEST(FitPairTail, KeepsItsCoverageWhenUtilityComesFromTheAgents) {
  for (const Weights weights : {Weights{1, 0, 0.05}, Weights{1, 1, 0.05}}) {
    int automatic = 0;
    int given = 0;
    int naive = 0;
    for (int seed = 0; seed < 40; ++seed) {
      const std::vector<PairUtility> pairs = DrawPairs(Pareto, weights, 400, 12, seed);
      const TailFit fit = FitPairTail(pairs).value();
      automatic += fit.index_interval.Contains(0.5);
      given += FitPairTail(pairs, fit.threshold).value().index_interval.Contains(0.5);
      naive += FitTail(Utilities(pairs), fit.threshold).value().index_interval.Contains(0.5);
    }
    EXPECT_GE(automatic, 36);
    EXPECT_GE(given, 34);
    EXPECT_LE(naive, 28);
  }
}

TEST(FitPairTail, CopiesOfAnAgentAddNothing) {
  const std::vector<PairUtility> once = DrawPairs(Pareto, {.buyer = 1}, 500, 1);
  const TailFit single = FitTail(Utilities(once), 1.5).value();
  const TailFit copied = FitPairTail(DrawPairs(Pareto, {.buyer = 1}, 500, 10), 1.5).value();
  EXPECT_NEAR(copied.index_interval.low, single.index_interval.low, 0.03);
  EXPECT_NEAR(copied.index_interval.high, single.index_interval.high, 0.03);
}

TEST(FitPairTail, IndependentPairsLoseLittle) {
  const std::vector<PairUtility> pairs = DrawPairs(Pareto, {.pair = 1}, 200, 50);
  const Interval paired = FitPairTail(pairs, 2).value().index_interval;
  const Interval plain = FitTail(Utilities(pairs), 2).value().index_interval;
  EXPECT_NEAR((paired.high - paired.low) / (plain.high - plain.low), 1, 0.15);
}

TEST(FitPairTail, ManyPairsOfAFewAgentsLeaveTheClassInDoubt) {
  const std::vector<PairUtility> pairs = DrawPairs(Pareto, {1, 0, 0.01}, 30, 30);
  EXPECT_TRUE(FitPairTail(pairs).value().class_in_doubt);
  EXPECT_TRUE(PairTailStability(pairs).at(0).class_in_doubt);
}

TEST(FitPairTail, OneOutstandingAgentIsNotATail) {
  std::vector<PairUtility> pairs = DrawPairs(Exponential, {1, 0, 0.05}, 1000, 20);
  Random random(7);
  for (uint32_t seller = 0; seller < 120; ++seller)
    pairs.push_back({0, 1000 * seller, 30 + random.Uniform()});
  EXPECT_LT(FitPairTail(pairs).value().threshold, 5);
  EXPECT_TRUE(FitPairTail(pairs, 30).value().class_in_doubt);
}

}  // namespace
}  // namespace matcher
