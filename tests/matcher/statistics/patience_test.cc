#include "matcher/statistics/patience.h"

#include <algorithm>
#include <numeric>

#include "tests/matcher/statistics/samples.h"

namespace matcher {
namespace {

using Stays = std::vector<Stay>;

// Weibull patience, cut short by a match that takes as long on average.
Stays DrawStays(double shape, double scale, size_t count, uint64_t seed = 1) {
  Random random(seed);
  Stays stays(count);
  for (Stay& stay : stays) {
    const double patience = scale * std::pow(random.Exponential(), 1 / shape);
    const double match = scale * random.Exponential();
    stay = {.duration = std::min(patience, match), .censored = match < patience};
  }
  return stays;
}

TEST(FitRelativeHazard, FindsAChangeInPatienceAndNoOther) {
  for (uint64_t seed = 1; seed <= 5; ++seed) {
    Stays stays = DrawStays(0.5, 10, 2000, seed);
    std::vector<double> keys(3000);
    std::iota(keys.begin(), keys.end(), 0);
    EXPECT_TRUE(FitRelativeHazard(stays, std::span(keys).first(2000)).cuts.empty()) << seed;

    stays = DrawStays(1, 10, 2000, seed);
    for (const Stay& stay : DrawStays(1, 40, 1000, ~seed)) stays.push_back(stay);
    const RelativeHazard hazard = FitRelativeHazard(stays, keys);
    ASSERT_EQ(hazard.cuts.size(), 1) << seed;
    EXPECT_NEAR(hazard.cuts[0], 2000, 40);
    EXPECT_NEAR(hazard.At(0) / hazard.At(2999), 4, 0.7);
  }
}

TEST(FitPatience, MatchesACurveWorkedByHand) {
  const PatienceFit fit = FitPatience(Stays{{3}, {0}, {2, true}, {2}, {5, true}}).value();
  EXPECT_DOUBLE_EQ(fit.abandon_rate, 3.0 / 12);
  ASSERT_EQ(fit.curve.size(), 3);
  EXPECT_DOUBLE_EQ(fit.curve[0].survival, 0.8);
  EXPECT_DOUBLE_EQ(fit.curve[1].survival, 0.6);
  EXPECT_DOUBLE_EQ(fit.curve[2].survival, 0.3);
  EXPECT_EQ(fit.median, 3);
  EXPECT_DOUBLE_EQ(fit.exponential_gap, 0.2);
  EXPECT_TRUE(fit.exponential);
}

TEST(FitPatience, CoversExponentialPatienceAndSeldomDoubtsIt) {
  int rates = 0;
  int shapes = 0;
  int alarms = 0;
  for (int seed = 0; seed < 300; ++seed) {
    const PatienceFit fit = FitPatience(DrawStays(1, 4, 400, seed)).value();
    rates += fit.abandon_rate_interval.Contains(0.25);
    shapes += fit.weibull.value().shape_interval.Contains(1);
    alarms += !fit.exponential;
  }
  EXPECT_NEAR(rates, 285, 12);
  EXPECT_NEAR(shapes, 285, 12);
  EXPECT_LE(alarms, 9);
}

TEST(FitPatience, RecoversWeibullPatienceInAnyUnit) {
  for (const double shape : {0.5, 2.0}) {
    const PatienceFit plain = FitPatience(DrawStays(shape, 1, 5000)).value();
    EXPECT_NEAR(plain.weibull.value().shape / shape, 1, 0.05);
    EXPECT_NEAR(plain.weibull.value().scale, 1, 0.1);
    for (const double unit : {1e-6, 1e6}) {
      const PatienceFit fit = FitPatience(DrawStays(shape, unit, 5000)).value();
      EXPECT_FALSE(fit.exponential);
      EXPECT_NEAR(fit.weibull.value().shape, plain.weibull->shape, 1e-8);
      EXPECT_NEAR(fit.weibull.value().scale / unit, plain.weibull->scale, 1e-8);
      EXPECT_NEAR(fit.abandon_rate * unit, plain.abandon_rate, 1e-8);
      EXPECT_NEAR(fit.exponential_gap, plain.exponential_gap, 1e-8);
    }
  }
}

TEST(FitPatience, AFixedTimeoutIsNotExponential) {
  const PatienceFit fit = FitPatience(Stays(200, {30})).value();
  EXPECT_FALSE(fit.exponential);
  EXPECT_FALSE(fit.weibull);
  EXPECT_EQ(fit.median, 30);
  EXPECT_FALSE(FitPatience(Stays{{0.3}, {0.1 + 0.2}}).value().weibull);
}

TEST(FitPatience, AllowsNobodyToAbandon) {
  const PatienceFit fit = FitPatience(Stays(10, {2, true})).value();
  EXPECT_EQ(fit.abandon_rate, 0);
  EXPECT_GT(fit.abandon_rate_interval.high, 0);
  EXPECT_FALSE(fit.median);
  Random random(1);
  EXPECT_EQ(DrawRemainingPatience(fit, 1, random), HUGE_VAL);
}

TEST(FitPatience, RefusesBadSamples) {
  EXPECT_TRUE(Refuses(FitPatience({}), "no stays"));
  EXPECT_TRUE(Refuses(FitPatience(Stays{{1}, {-1}}), "stay 2"));
  EXPECT_TRUE(Refuses(FitPatience(Stays{{std::nan("")}}), "stay 1"));
  EXPECT_TRUE(Refuses(FitPatience(Stays{{0}, {0, true}}), "every wait is 0"));
  EXPECT_TRUE(Refuses(FitPatience(Stays{{1e308}, {1e308}}), "total wait"));
}

TEST(DrawRemainingPatience, FollowsTheCurveAndThenTheExponentialFit) {
  const PatienceFit fit = FitPatience(Stays{{1}, {2}, {4}, {5, true}}).value();
  const auto mean_after = [&](double waited) {
    Random random(1);
    double sum = 0;
    for (int i = 0; i < 40000; ++i) sum += DrawRemainingPatience(fit, waited, random);
    return sum / 40000;
  };
  // The fitted mean is 4, so an agent that outlasts the curve leaves at 8 on average.
  EXPECT_NEAR(mean_after(0), (1 + 2 + 4 + 8) / 4.0, 0.06);
  EXPECT_NEAR(mean_after(2), (4 + 8) / 2.0 - 2, 0.06);
  EXPECT_NEAR(mean_after(100), 4, 0.06);
}

}  // namespace
}  // namespace matcher
