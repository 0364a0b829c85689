#include "matcher/statistics/arrivals.h"

#include <numeric>

#include "matcher/statistics/interval.h"
#include "tests/matcher/statistics/samples.h"

namespace matcher {
namespace {

TEST(EstimateMean, GivesStudentsIntervalAtAnyScale) {
  for (const double unit : {1.0, 1e-200, 1e200}) {
    const MeanEstimate estimate = EstimateMean(std::vector{unit, 2 * unit, 3 * unit, 6 * unit});
    const double margin = 3.182446 * std::sqrt(14.0 / 3 / 4);
    EXPECT_DOUBLE_EQ(estimate.mean / unit, 3);
    EXPECT_NEAR(estimate.interval.value().low / unit, 3 - margin, 1e-5);
    EXPECT_NEAR(estimate.interval.value().high / unit, 3 + margin, 1e-5);
  }
}

TEST(EstimateMean, HandlesFewAndConstantValues) {
  EXPECT_EQ(EstimateMean({}).mean, 0);
  EXPECT_EQ(EstimateMean(std::vector{4.0}).mean, 4);
  EXPECT_FALSE(EstimateMean(std::vector{4.0}).interval);
  EXPECT_EQ(EstimateMean(std::vector{0.0, 0.0}).interval.value().high, 0);
  EXPECT_EQ(EstimateMean(std::vector{0.1, 0.1, 0.1}).interval.value().low, 0.1);
}

TEST(RateInterval, MatchesThePoissonTable) {
  EXPECT_NEAR(RateInterval(10, 2).low, 4.7954 / 2, 1e-4);
  EXPECT_NEAR(RateInterval(10, 2).high, 18.3904 / 2, 1e-4);
  EXPECT_EQ(RateInterval(0, 1).low, 0);
  EXPECT_NEAR(RateInterval(0, 1).high, -std::log(0.025), 1e-9);
}

TEST(FitArrivals, CountsBothEnds) {
  std::vector<double> times(481);
  std::iota(times.rbegin(), times.rend(), 20);
  const ArrivalFit fit = FitArrivals(times, 20, 500).value();
  std::vector<size_t> counts(24, 20);
  ++counts.back();
  EXPECT_EQ(fit.counts, counts);
  EXPECT_EQ(fit.period, 20);
  EXPECT_DOUBLE_EQ(fit.rate, 481.0 / 480);
  EXPECT_EQ(fit.drift, 0);
}

TEST(FitArrivals, SeldomSeesDriftInASteadyRate) {
  int alarms = 0;
  for (int seed = 0; seed < 200; ++seed) {
    alarms += FitArrivals(Draw(Uniform, 300, seed), 0, 1).value().drifts;
  }
  EXPECT_LE(alarms, 6);
}

TEST(FitArrivals, MeasuresARisingRateInAnyUnit) {
  for (const double unit : {1.0, 1e-6, 1e6}) {
    std::vector<double> times = Draw(Uniform, 20000);
    for (double& time : times) time = unit * std::sqrt(time);
    const ArrivalFit fit = FitArrivals(times, 0, unit).value();
    EXPECT_TRUE(fit.drifts);
    EXPECT_NEAR(fit.drift, 1 / std::sqrt(3), 0.03);
    EXPECT_DOUBLE_EQ(fit.rate * unit, 20000);
  }
}

TEST(FitArrivals, ACoarseClockIsNotDrift) {
  std::vector<double> times = Draw(Uniform, 20000);
  for (double& time : times) time = std::floor(36 * time);
  EXPECT_FALSE(FitArrivals(times, 0, 35).value().drifts);
}

TEST(FitArrivals, RefusesBadSamples) {
  EXPECT_TRUE(Refuses(FitArrivals({}, 0, 1), "no arrivals"));
  EXPECT_TRUE(Refuses(FitArrivals(std::vector{1.0}, 1, 1), "span"));
  EXPECT_TRUE(Refuses(FitArrivals(std::vector{1.0}, 0, HUGE_VAL), "span"));
  EXPECT_TRUE(Refuses(FitArrivals(std::vector{0.0}, 0, 1e-320), "arrival rate"));
  EXPECT_TRUE(Refuses(FitArrivals(std::vector{1.0, 3.0}, 0, 2), "arrival 2"));
  EXPECT_TRUE(Refuses(FitArrivals(std::vector{std::nan("")}, 0, 2), "arrival 1"));
}

}  // namespace
}  // namespace matcher
