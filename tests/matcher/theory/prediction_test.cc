#include <array>
#include <cmath>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "matcher/theory/finite.h"
#include "tests/matcher/theory/models.h"

namespace matcher {
namespace {

// The stationary law by Gauss-Seidel sweeps over every state of a small market.
Prediction BruteForce(const MarketModel& model, BySide<uint64_t> population,
                      BySide<double> utility) {
  constexpr size_t kSizes = 32;
  BySide<std::array<double, kSizes>> chance{}, gain{};
  for (const Side side : kSides) {
    for (size_t pool = population[side]; pool < kSizes; ++pool) {
      chance[side][pool] = model.utility.BestSurvival(pool, utility[side]);
      gain[side][pool] = model.utility.MeanOfBestAbove(pool, utility[side]);
    }
  }
  const auto joins = [&](Side side, size_t own, size_t other) {
    return own + 1 < kSizes ? model.arrival_rate[side] * (1 - chance[side][other]) : 0;
  };
  const auto leaves = [&](Side side, size_t own) {
    return own * model.abandon_rate[side] +
           model.arrival_rate[Opposite(side)] * chance[Opposite(side)][own];
  };
  constexpr Side kB = Side::kBuyer, kS = Side::kSeller;
  double law[kSizes][kSizes] = {};
  law[0][1] = law[1][0] = 1;
  double total = 0;
  for (int sweep = 0; sweep < 300; ++sweep) {
    total = 0;
    for (size_t b = 0; b < kSizes; ++b) {
      for (size_t s = 0; s < kSizes; ++s) {
        double inflow = 0;
        if (b > 0) inflow += law[b - 1][s] * joins(kB, b - 1, s);
        if (s > 0) inflow += law[b][s - 1] * joins(kS, s - 1, b);
        if (b + 1 < kSizes) inflow += law[b + 1][s] * leaves(kB, b + 1);
        if (s + 1 < kSizes) inflow += law[b][s + 1] * leaves(kS, s + 1);
        law[b][s] = inflow / (joins(kB, b, s) + joins(kS, s, b) + leaves(kB, b) + leaves(kS, s));
        total += law[b][s];
      }
    }
  }
  Prediction prediction;
  for (size_t b = 0; b < kSizes; ++b) {
    for (size_t s = 0; s < kSizes; ++s) {
      const double probability = law[b][s] / total;
      prediction.utility_rate += probability * (model.arrival_rate.buyer * gain.buyer[s] +
                                                model.arrival_rate.seller * gain.seller[b]);
      prediction.sides.buyer.pool += probability * b;
      prediction.sides.seller.pool += probability * s;
    }
  }
  prediction.match_rate =
      model.arrival_rate.buyer - prediction.sides.buyer.pool * model.abandon_rate.buyer;
  return prediction;
}

void ExpectClose(const Prediction& actual, const Prediction& expected, double error) {
  EXPECT_THAT(actual.utility_rate, Within(error, expected.utility_rate));
  EXPECT_THAT(actual.match_rate, Within(error, expected.match_rate));
  for (const Side side : kSides) {
    EXPECT_THAT(actual.sides[side].pool, Within(error, expected.sides[side].pool));
  }
}

TEST(Prediction, MeetsTheExactFiguresOfALargeMarket) {
  struct Row {
    const char* law;
    uint64_t population;
    double threshold, utility_rate, abandoned;
  };
  for (const Row& row :
       {Row{"exponential:1", 0, 0, 3'461.6, 0.0127}, Row{"exponential:1", 148, 0, 4'833.1, 0.1397},
        Row{"exponential:1", 0, 5.6, 5'731.8, 0.1500}, Row{"pareto:1,2", 0, 0, 8'257.6, 0.0127},
        Row{"pareto:1,2", 333, 0, 22'098, 0.3200}, Row{"pareto:1,2", 0, 42, 43'750, 0.5034},
        Row{"uniform:0,1", 0, 0, 908.41, 0.0127}, Row{"uniform:0,1", 22, 0, 946.34, 0.0272},
        Row{"uniform:0,1", 0, 0.96, 962.99, 0.0210}}) {
    const MarketModel model = Model(row.law, {1000, 1000});
    const Prediction prediction =
        row.threshold > 0 ? *PredictUtilityThreshold(model, {row.threshold, row.threshold})
                          : *PredictPopulationThreshold(model, {row.population, row.population});
    EXPECT_THAT(prediction.utility_rate, Within(3e-5, row.utility_rate));
    EXPECT_NEAR(prediction.sides.buyer.abandoned_fraction, row.abandoned, 6e-5);
    EXPECT_NEAR(prediction.sides.seller.abandoned_fraction, row.abandoned, 6e-5);
  }
  const Prediction unbalanced =
      *PredictUtilityThreshold(Model("pareto:1,2", {2000, 1000}), {52.7, 52.7});
  EXPECT_THAT(unbalanced.utility_rate, Within(3e-5, 70'992));
  EXPECT_NEAR(unbalanced.sides.buyer.abandoned_fraction, 0.683, 6e-4);
  EXPECT_NEAR(unbalanced.sides.seller.abandoned_fraction, 0.365, 6e-4);
}

TEST(Prediction, AgreesWithBruteForceForEveryLawAndKindOfThreshold) {
  for (const Distribution& law : AllLaws()) {
    SCOPED_TRACE(static_cast<int>(law.kind()));
    const MarketModel model{{9, 4}, {1.5, 0.5}, law};
    const double low = law.UpperQuantile(0.5);
    const double high = law.UpperQuantile(0.1);
    for (const BySide<double> utility : {BySide<double>{high, high}, BySide<double>{low, high}}) {
      ExpectClose(*PredictUtilityThreshold(model, utility, low), BruteForce(model, {}, utility),
                  1e-4);
    }
    for (const BySide<uint64_t> population : {BySide<uint64_t>{2, 5}, BySide<uint64_t>{99, 0}}) {
      ExpectClose(*PredictPopulationThreshold(model, population),
                  BruteForce(model, population, {0, 0}), 1e-4);
    }
  }
}

TEST(Prediction, WithoutMatchesEveryoneWaitsOutTheirPatience) {
  for (const double rate : {1e-9, 20.0, 1e12}) {
    const MarketModel model = Model("uniform:0,1", {rate, rate}, {0.5, 2});
    for (const Prediction& prediction :
         {*PredictUtilityThreshold(model, {0, 0}, /*min_utility=*/1),
          *PredictPopulationThreshold(model, {UINT64_MAX, UINT64_MAX})}) {
      EXPECT_EQ(prediction.utility_rate, 0);
      EXPECT_THAT(prediction.sides.buyer.abandoned_fraction, Within(1e-4, 1));
      EXPECT_THAT(prediction.sides.buyer.mean_wait, Within(1e-4, 2));
      EXPECT_THAT(prediction.sides.seller.wait_p95, Within(1e-4, std::log(20) / 2));
    }
  }
}

TEST(Prediction, GreedyKeepsItsNoiseInAMarketTooLargeForTheChain) {
  const Prediction greedy = *PredictPopulationThreshold(Model("exponential:1", {1e16, 1e16}), {});
  EXPECT_THAT(greedy.sides.buyer.abandoned_fraction, Within(1e-3, 1 / std::sqrt(2 * M_PI * 1e16)));
  // The mean of ln(pool) + gamma, for a half-normal pool of deviation 1e8.
  constexpr double kGamma = 0.5772157;
  EXPECT_THAT(greedy.utility_rate, Within(1e-3, 1e16 * (std::log(1e8) + (kGamma - M_LN2) / 2)));
}

}  // namespace
}  // namespace matcher
