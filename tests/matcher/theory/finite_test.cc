#include "matcher/theory/finite.h"

#include <algorithm>
#include <cmath>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "matcher/theory/asymptotic.h"
#include "tests/matcher/theory/models.h"

namespace matcher {
namespace {

using testing::HasSubstr;

TEST(Finite, FindsTheExactOptimaOfSmallMarkets) {
  struct Row {
    const char* law;
    BySide<double> rates;
    double greedy;
    uint64_t population;
    double population_rate, threshold, utility_rate;
  };
  for (const Row& row : {Row{"exponential:1", {10, 10}, 14.677, 3, 16.104, 2.077, 21.326},
                         Row{"exponential:1", {60, 30}, 118.79, 0, 0, 3.155, 123.55},
                         Row{"pareto:1,2", {50, 50}, 198.33, 17, 273.64, 9.559, 489.15},
                         Row{"uniform:0,1", {10, 10}, 6.0044, 2, 6.1846, 0.6937, 6.9853},
                         Row{"uniform:0,1", {50, 50}, 37.342, 4, 39.519, 0.8427, 42.383}}) {
    const FiniteTheory theory = SolveFinite(Model(row.law, row.rates)).value();
    EXPECT_THAT(theory.greedy.utility_rate, Within(1e-4, row.greedy));
    EXPECT_THAT(theory.utility.threshold, Within(2e-3, row.threshold));
    EXPECT_THAT(theory.utility.prediction.utility_rate, Within(1e-4, row.utility_rate));
    EXPECT_TRUE(theory.utility.exact && theory.population.exact);
    if (row.population == 0) continue;  // There is no reference figure.
    EXPECT_EQ(theory.population.threshold, (BySide<uint64_t>{row.population, row.population}));
    EXPECT_THAT(theory.population.prediction.utility_rate, Within(1e-4, row.population_rate));
  }
}

TEST(Finite, NoPairOfPopulationThresholdsIsBetterInAnUnbalancedMarket) {
  for (const MarketModel& model :
       {Model("pareto:1,2", {16, 12}), Model("exponential:1", {8, 10}, {0.5, 2}),
        Model("pareto:1,1.5", {10, 20})}) {
    double best = 0;
    for (uint64_t buyer = 1; buyer <= 14; ++buyer) {
      for (uint64_t seller = 1; seller <= 14; ++seller) {
        best = std::max(best, PredictPopulationThreshold(model, {buyer, seller})->utility_rate);
      }
    }
    EXPECT_THAT(SolveFinite(model)->population.prediction.utility_rate, Within(2e-4, best));
  }
}

TEST(Finite, NoValueOfASampleWithTiesIsABetterThreshold) {
  for (const size_t size : {3, 30, 3000}) {
    for (const double buyers : {2, 20, 45}) {
      const MarketModel model{{buyers, 20}, {1, 1}, *Distribution::Empirical(TiedSample(size))};
      double best = 0;
      for (double value = 0; value < 30; ++value) {
        best = std::max(best, PredictUtilityThreshold(model, {value, value})->utility_rate);
      }
      EXPECT_THAT(SolveFinite(model)->utility.prediction.utility_rate, Within(1e-4, best));
    }
  }
}

TEST(Finite, StopsAtTheLimitsOfEachSide) {
  const MarketModel model = Model("pareto:1,2", {50, 45});
  const FiniteTheory few_lost = *SolveFinite(model, {.max_abandoned = 0.25});
  EXPECT_TRUE(few_lost.utility.meets_limits && few_lost.population.meets_limits);
  EXPECT_LE(few_lost.utility.prediction.sides.buyer.abandoned_fraction, 0.25);
  EXPECT_GT(few_lost.utility.prediction.sides.buyer.abandoned_fraction, 0.249);
  EXPECT_LE(few_lost.population.prediction.sides.buyer.abandoned_fraction, 0.25);
  EXPECT_GT(few_lost.population.prediction.sides.buyer.abandoned_fraction, 0.23);

  const FiniteTheory quick = *SolveFinite(model, {.max_wait = 0.8});
  EXPECT_LE(quick.utility.prediction.sides.buyer.wait_p95, 0.8);
  EXPECT_GT(quick.utility.prediction.sides.buyer.wait_p95, 0.797);
}

TEST(Finite, FallsBackOnGreedyWhenTheLimitsCannotBeMet) {
  const FiniteTheory theory =
      *SolveFinite(Model("pareto:1,2", {20, 20}), {.min_utility = 0.5, .max_abandoned = 0.01});
  EXPECT_FALSE(theory.utility.meets_limits || theory.population.meets_limits);
  EXPECT_EQ(theory.utility.threshold, 0.5);
  EXPECT_EQ(theory.population.threshold, BySide<uint64_t>{});
  EXPECT_EQ(theory.utility.prediction.utility_rate, theory.greedy.utility_rate);
}

TEST(Finite, KeepsGreedyWhereWaitingGainsNothing) {
  const Distribution constant = *Distribution::Empirical({2, 2, 2});
  for (const MarketModel& model :
       {MarketModel{{10, 10}, {1, 1}, constant}, Model("uniform:-2,-1", {10, 10}),
        Model("exponential:1", {1e-9, 1e-9}), Model("correlated:0.5", {1e-6, 1e-3})}) {
    const FiniteTheory theory = SolveFinite(model).value();
    EXPECT_EQ(theory.utility.threshold, 0);
    EXPECT_EQ(theory.population.threshold, BySide<uint64_t>{});
  }
  // Each of 2 L arrivals finds somebody with chance L.
  EXPECT_THAT(SolveFinite(Model("exponential:1", {1e-9, 1e-9}))->greedy.utility_rate,
              Within(1e-6, 2e-18));
}

TEST(Finite, ApproachesTheAsymptoticTheoryInAHugeMarket) {
  const MarketModel model = Model("pareto:1,2", {1e13, 1e13});
  const FiniteTheory finite = SolveFinite(model).value();
  const AsymptoticTheory limit = SolveAsymptotic(model).value();
  EXPECT_FALSE(finite.utility.exact || finite.population.exact);
  EXPECT_THAT(finite.utility.threshold, Within(1e-4, *limit.utility_threshold));
  EXPECT_THAT(static_cast<double>(finite.population.threshold.buyer), Within(1e-4, 1e13 / 3));
  EXPECT_THAT(finite.population.prediction.utility_rate,
              Within(1e-6, limit.population->utility_rate));
}

TEST(Finite, FollowsTheUnitsOfTimeAndUtility) {
  const auto solve = [](size_t law, double speed, double unit) {
    return *SolveFinite({{12 * speed, 10 * speed}, {speed, 0.8 * speed}, ScaledLaws(unit)[law]},
                        {.min_utility = 0.1 * unit, .max_wait = 1.5 / speed});
  };
  for (size_t law = 0; law < ScaledLaws(1).size(); ++law) {
    const FiniteTheory base = solve(law, 1, 1);
    for (const auto& [speed, unit] : {std::pair(1e6, 1e6), std::pair(1e-6, 1e-6)}) {
      const FiniteTheory scaled = solve(law, speed, unit);
      EXPECT_EQ(scaled.population.threshold, base.population.threshold);
      EXPECT_THAT(scaled.utility.threshold / unit, Within(1e-5, base.utility.threshold));
      EXPECT_THAT(scaled.utility.prediction.utility_rate / unit / speed,
                  Within(1e-5, base.utility.prediction.utility_rate));
    }
  }
}

TEST(Finite, SaysWhatItCannotSolve) {
  const MarketModel model = Model("pareto:1,2", {5, 5});
  const std::pair<absl::Status, const char*> cases[] = {
      {SolveFinite(Model("pareto:1,0.8", {5, 5})).status(), "FAILED_PRECONDITION: the utilities"},
      {SolveFinite(Model("pareto:1,2", {5, 5}, {0, 1})).status(),
       "FAILED_PRECONDITION: buyers never"},
      {SolveFinite(Model("pareto:1e307,2", {20, 20})).status(), "FAILED_PRECONDITION: the figures"},
      {SolveFinite(Model("pareto:1,2", {NAN, 5})).status(), "INVALID_ARGUMENT: the buyers'"},
      {SolveFinite(model, {.max_wait = -1}).status(), "INVALID_ARGUMENT: max_wait"},
      {PredictUtilityThreshold(model, {1, NAN}).status(), "INVALID_ARGUMENT: threshold.seller"}};
  for (const auto& [status, message] : cases) EXPECT_THAT(status.ToString(), HasSubstr(message));
}

}  // namespace
}  // namespace matcher
