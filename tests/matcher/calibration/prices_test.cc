#include "matcher/policy/prices.h"

#include <gtest/gtest.h>

#include <cmath>
#include <numeric>

#include "matcher/calibration/tuning/duals.h"
#include "matcher/calibration/tuning/price_network.h"
#include "matcher/simulation/hindsight.h"
#include "tests/matcher/calibration/logs.h"

namespace matcher {
namespace {

// By duality, exact prices add up to the hindsight optimum. Smoothing adds a little.
TEST(DualsTest, AddUpToLittleMoreThanTheHindsightOptimum) {
  const MarketLog log = CityLog(2000, 1);
  const Scenario scenario = Scenario::Create(log, {}).value();
  const MarketConfig config = City();
  const Duals duals = SmoothedDuals({scenario, config, {scenario.all()}}, Greedy{}).value();
  const double ratio = std::accumulate(duals.values.begin(), duals.values.end(), 0.0) /
                       FindHindsight(scenario, scenario.all(), config).value().utility;
  EXPECT_GE(ratio, 1);
  EXPECT_LT(ratio, 1.12);
}

TEST(PriceNetworkTest, LearnsAKnownFunctionThroughNoise) {
  const auto truth = [](const Agent& agent) {
    return 3 + std::max(0.0, agent.value - 4) + 6 * std::abs(agent.features[0] - 0.5);
  };
  const MarketLog log = CityLog(3000, 2);
  Random random(3);
  std::vector<PriceExample> examples;
  for (const LogRow& row : log.rows)
    examples.push_back({&row.agent, truth(row.agent) + random.Normal()});
  const PriceFunction function = FitPriceFunction(examples, {}, 1);
  double error = 0;
  for (const LogRow& row : CityLog(500, 4).rows)
    error += std::abs(internal::Pricer(function).PriceOf(row.agent) - truth(row.agent)) / 500;
  EXPECT_LT(error, 0.25);
}

TEST(PriceNetworkTest, PricesClassesWhenNothingElseVaries) {
  const Agent rare{.agent_class = "van"};
  const Agent common{.agent_class = "car"};
  std::vector<PriceExample> examples(900, {&common, 2});
  examples.resize(1200, {&rare, 10});
  const PriceFunction function = FitPriceFunction(examples, {}, 1);
  EXPECT_NEAR(internal::Pricer(function).PriceOf(common), 2, 0.1);
  EXPECT_NEAR(internal::Pricer(function).PriceOf(rare), 10, 0.3);
}

}  // namespace
}  // namespace matcher
