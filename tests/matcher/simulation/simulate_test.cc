#include "matcher/simulation/simulate.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <vector>

#include "matcher/theory/finite.h"

namespace matcher {
namespace {

using ::testing::HasSubstr;

MarketModel ModelOf(const char* distribution, BySide<double> rates) {
  return {rates, {1, 1}, ParseDistribution(distribution).value()};
}

SimulationPlan PlanFor(const MarketModel& model, double arrivals) {
  return {.duration = 5 + arrivals / 4 / (model.arrival_rate.buyer + model.arrival_rate.seller),
          .warmup = 5,
          .runs = 4};
}

// Within twice the interval's half-width, which must itself be small.
void ExpectRate(const Simulated& result, double exact) {
  const double width = result.utility_rate_interval.high - result.utility_rate_interval.low;
  EXPECT_NEAR(result.utility_rate, exact, width);
  EXPECT_LT(width, 0.035 * exact);
}

TEST(SimulateTest, MeetsTheExactFiguresOfSmallMarkets) {
  const struct {
    MarketModel model;
    std::vector<Policy> policies;
    std::vector<double> rates;
  } cases[] = {
      {ModelOf("exponential:1", {10, 10}),
       {Greedy{}, PopulationThreshold{3}, UtilityThreshold{2.077}},
       {14.677, 16.104, 21.326}},
      {ModelOf("exponential:1", {60, 30}), {Greedy{}, UtilityThreshold{3.155}}, {118.79, 123.55}},
      {ModelOf("uniform:0,1", {50, 50}),
       {Greedy{}, PopulationThreshold{4}, UtilityThreshold{0.8427}},
       {37.342, 39.519, 42.383}},
  };
  for (const auto& [model, policies, rates] : cases) {
    for (bool pair_utilities : {false, true}) {
      SimulationPlan plan = PlanFor(model, 1e5);
      plan.pair_utilities = pair_utilities;
      const std::vector<Simulated> results = Simulate(model, policies, plan).value();
      for (size_t i = 0; i < rates.size(); ++i) ExpectRate(results[i], rates[i]);
    }
  }
}

TEST(SimulateTest, AgreesWithTheMarkovChainForEveryLaw) {
  for (const char* distribution :
       {"pareto:1,4", "lognormal:0,0.5", "correlated:0.6", "crowding:4"}) {
    SCOPED_TRACE(distribution);
    MarketModel model = ModelOf(distribution, {30, 20});
    model.abandon_rate.seller = 2;
    const double threshold = 0.9 * model.utility.MeanOfBest(5);
    const Prediction exact = PredictUtilityThreshold(model, {threshold, threshold}).value();
    const Simulated result =
        Simulate(model, {{UtilityThreshold{threshold}}}, PlanFor(model, 1.5e5)).value().front();
    ExpectRate(result, exact.utility_rate);
    for (Side side : kSides) {
      EXPECT_NEAR(result.sides[side].abandoned_fraction, exact.sides[side].abandoned_fraction,
                  0.01);
      EXPECT_NEAR(result.sides[side].pool / exact.sides[side].pool, 1, 0.04);
    }
  }
}

TEST(SimulateTest, SharesArrivalsBetweenPoliciesAndIgnoresThreads) {
  const MarketModel model = ModelOf("exponential:1", {20, 20});
  const std::vector<Policy> policies = {Greedy{}, UtilityThreshold{0}, Batch{0.1, 1},
                                        LastCall{4, 1}};
  SimulationPlan plan{.duration = 30, .warmup = 3, .runs = 3, .threads = 1};
  const std::vector<Simulated> alone = Simulate(model, policies, plan).value();
  EXPECT_EQ(alone[1].gain->interval->high, 0) << "a threshold of 0 is greedy";
  plan.threads = 5;
  const std::vector<Simulated> together = Simulate(model, policies, plan).value();
  for (size_t i = 0; i < policies.size(); ++i)
    EXPECT_EQ(alone[i].utility_rate, together[i].utility_rate);
  plan.seed = 2;
  EXPECT_NE(Simulate(model, policies, plan).value()[0].utility_rate, alone[0].utility_rate);
}

TEST(SimulateTest, RefusesWhatItCannotRun) {
  const auto refusal = [](const char* distribution, const Policy& policy,
                          const SimulationPlan& plan) {
    return Simulate(ModelOf(distribution, {1, 1}), {&policy, 1}, plan).status().ToString();
  };
  EXPECT_THAT(refusal("crowding:3", Batch{1}, {.duration = 9}),
              HasSubstr("batch:1 needs a fixed utility"));
  EXPECT_THAT(refusal("correlated:0.5", Greedy{}, {.duration = 9, .pair_utilities = true}),
              HasSubstr("a log needs"));
  EXPECT_THAT(refusal("uniform:0,1", Greedy{}, {.duration = 9, .warmup = 9}), HasSubstr("warm-up"));
  EXPECT_THAT(refusal("uniform:0,1", Greedy{}, {.duration = 9, .runs = 0}), HasSubstr("runs"));
  EXPECT_THAT(refusal("uniform:0,1", Greedy{}, {.duration = 1e300}), HasSubstr("the limit is"));
}

}  // namespace
}  // namespace matcher
