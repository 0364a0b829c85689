#include "matcher/theory/distribution/distribution.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/matcher/theory/models.h"

namespace matcher {
namespace {

using testing::HasSubstr;

// Compares the law's chances and means with the frequencies of `draw`, to 4.5 standard errors.
void ExpectDrawsFollow(const Distribution& law, double count, const std::function<double()>& draw) {
  constexpr int kDraws = 20'000;
  std::vector<double> draws(kDraws);
  std::generate(draws.begin(), draws.end(), draw);
  for (const double share : {0.9, 0.1, 0.01}) {
    const double threshold = law.UpperQuantile(share);
    double above = 0, sum = 0, squares = 0;
    for (const double value : draws) {
      if (value <= threshold) continue;
      above += 1.0 / kDraws;
      sum += value / kDraws;
      squares += value * value / kDraws;
    }
    const double chance = law.BestSurvival(count, threshold);
    EXPECT_NEAR(above, chance, 4.5 * std::sqrt(chance * (1 - chance) / kDraws) + 1e-9);
    EXPECT_NEAR(sum, law.MeanOfBestAbove(count, threshold),
                4.5 * std::sqrt((squares - sum * sum) / kDraws));
  }
}

TEST(Distribution, MeanOfBestMatchesClosedForms) {
  double harmonic = 0;
  for (int k = 1; k <= 1000; ++k) harmonic += 1.0 / k;
  EXPECT_THAT(Law("exponential:2").MeanOfBest(1000), Within(1e-7, harmonic / 2));
  EXPECT_THAT(Law("lognormal:1,2").MeanOfBest(1), Within(1e-7, std::exp(3)));
  EXPECT_THAT(Law("lognormal:0,1").MeanOfBest(2), Within(1e-7, std::exp(0.5) * std::erfc(-0.5)));
  EXPECT_THAT(Law("correlated:0.6").MeanOfBest(1), Within(1e-7, 1.4 * std::numbers::sqrt3));
  for (const double k : {0.01, 1.0, 2.5, 1e3, 1e6}) {
    EXPECT_THAT(Law("uniform:-1,3").MeanOfBest(k), Within(1e-6, -1 + 4 * k / (k + 1)));
    for (const double shape : {1.01, 2.0, 50.0}) {
      const double a = 1 / shape;
      const double mean =
          std::tgamma(1 - a) * std::exp(std::lgamma(k + 1) - std::lgamma(k + 1 - a));
      EXPECT_THAT(Distribution::Pareto(3, shape)->MeanOfBest(k), Within(1e-6, 3 * mean));
    }
  }
  // The paper's formula gives 79.27 here.
  EXPECT_THAT(Law("pareto:0.5,2").MeanOfBest(1000), Within(1e-3, 28.03));
}

TEST(Distribution, DrawsAgreeWithChancesAndMeans) {
  Random random(1);
  for (const Distribution& law : AllLaws()) {
    SCOPED_TRACE(static_cast<int>(law.kind()));
    for (const size_t count : {1, 30}) {
      ExpectDrawsFollow(law, count, [&] { return law.DrawBest(count, random); });
    }
  }
}

TEST(Distribution, CorrelatedModelsFollowThePapersDefinitions) {
  constexpr int kCount = 8;
  Random random(2);
  const auto best_pareto = [&](int count) {
    double least = 1;
    for (int i = 0; i < count; ++i) least = std::min(least, random.Uniform());
    return 1 / std::cbrt(least);
  };
  ExpectDrawsFollow(Law("correlated:0.8"), kCount, [&] {
    const double common = best_pareto(1);
    return (0.8 * common + 0.6 * best_pareto(kCount)) * 2 / std::numbers::sqrt3;
  });
  ExpectDrawsFollow(Law("crowding:3"), kCount, [&] {
    const double floor = std::cbrt(kCount / random.Exponential()) * std::tgamma(2.0 / 3);
    return std::max(floor, best_pareto(kCount)) / std::cbrt(2);
  });
}

TEST(Distribution, ParetoScaleDescribesTheFarTail) {
  for (const char* text : {"pareto:2,3", "correlated:0", "correlated:0.7", "crowding:3"}) {
    const Distribution law = Law(text);
    EXPECT_THAT(law.BestSurvival(1e6, 1e4),
                Within(1e-3, 1e6 * std::pow(*law.pareto_scale() / 1e4, 3)))
        << text;
  }
}

TEST(Distribution, UpperQuantileIsTheLowestUtilityWithThatShare) {
  for (const Distribution& law : AllLaws()) {
    for (const double share : {0.99, 0.5, 0.03, 1e-6}) {
      const double utility = law.UpperQuantile(share);
      EXPECT_LE(law.Survival(utility), share * (1 + 1e-7));
      EXPECT_GT(law.Survival(utility - 1e-4 * (1 + std::abs(utility))), share);
    }
  }
}

TEST(Distribution, ALargeSampleAgreesWithTheSumOverEveryValue) {
  Random random(3);
  std::vector<double> sample(20'000);
  for (double& value : sample) value = std::pow(random.Uniform(), -0.4) - 1.2;
  const Distribution law = *Distribution::Empirical(sample);
  std::sort(sample.begin(), sample.end());
  const auto size = static_cast<double>(sample.size());
  for (const double count : {1.0, 3.0, 200.0, 1e5}) {
    for (const double threshold : {-kNever, 0.0, sample[19'000]}) {
      double mean = 0;
      for (size_t i = 0; i < sample.size(); ++i) {
        if (sample[i] <= threshold) continue;
        mean += sample[i] * (std::pow((i + 1) / size, count) - std::pow(i / size, count));
      }
      EXPECT_THAT(law.MeanOfBestAbove(count, threshold), Within(1e-4, mean));
    }
  }
}

TEST(Distribution, ATailReplacesTheValuesAboveItsThreshold) {
  const Distribution law = *Distribution::EmpiricalWithTail(
      {-2, 0, 0, 5, 1000}, {.threshold = 5, .index = 0.5, .scale = 2});
  EXPECT_DOUBLE_EQ(law.Survival(0), 0.4);
  EXPECT_DOUBLE_EQ(law.Survival(9), 0.2 / 4);
  EXPECT_THAT(law.MeanOfBest(1), Within(1e-7, (-2 + 5 + 9) / 5.0));
}

TEST(Distribution, HandlesAnEmptyPoolAndAnInfiniteMean) {
  Random random(4);
  for (const Distribution& law : AllLaws()) {
    EXPECT_EQ(law.DrawBest(0, random), -kNever);
    EXPECT_EQ(law.BestSurvival(0, -kNever), 0);
    EXPECT_EQ(law.BestSurvival(1, -kNever), 1);
    EXPECT_EQ(law.BestSurvival(1, kNever), 0);
    EXPECT_EQ(law.MeanOfBest(0), 0);
  }
  EXPECT_EQ(Law("pareto:1,0.9").MeanOfBest(3), kNever);
}

TEST(Distribution, ParsesAnyCaseAndNamesWhatIsWrong) {
  EXPECT_EQ(Law("PaReTo: 1, 4").tail_index(), 0.25);
  const std::pair<const char*, const char*> cases[] = {
      {"", "expected one of exponential:RATE"},
      {"normal:0,1", "\"normal:0,1\": expected one of"},
      {"pareto:1", "expected pareto:MINIMUM,SHAPE"},
      {"exponential", "expected exponential:RATE"},
      {"exponential:fast", "\"fast\" is not a number"},
      {"exponential:nan", "rate must be"},
      {"pareto:0,2", "minimum must be"},
      {"uniform:2,2", "the high end less the low end"},
      {"lognormal:900,1", "the mean"},
      {"correlated:1", "rho must be"},
      {"crowding:1", "shape must be"}};
  for (const auto& [text, message] : cases) {
    EXPECT_THAT(ParseDistribution(text).status().ToString(), HasSubstr(message));
  }
  EXPECT_THAT(Distribution::Empirical({}).status().ToString(), HasSubstr("empty"));
  EXPECT_THAT(Distribution::Empirical({1, NAN}).status().ToString(), HasSubstr("sample[1]"));
  EXPECT_THAT(Distribution::EmpiricalWithTail({1}, {.threshold = 1}).status().ToString(),
              HasSubstr("no value"));
}

}  // namespace
}  // namespace matcher
