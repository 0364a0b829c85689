#include "matcher/theory/asymptotic.h"

#include <cmath>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/matcher/theory/models.h"

namespace matcher {
namespace {

using testing::Contains;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Optional;

AsymptoticTheory Solve(std::string_view law, BySide<double> arrival_rate,
                       BySide<double> abandon_rate = {1, 1}) {
  return SolveAsymptotic(Model(law, arrival_rate, abandon_rate)).value();
}

auto About(double expected) { return Optional(Within(1e-3, expected)); }

TEST(Asymptotic, MeetsTheReferenceFiguresForParetoTails) {
  struct Row {
    const char* law;
    double rate, patience, threshold, utility_rate, population, window;
  };
  for (const Row& row : {Row{"pareto:1,2", 1000, 1, 42.756, 43'756.4, 333.33, 0.76269},
                         Row{"pareto:1,3", 1000, 1, 9.5045, 9'761.57, 250, 0.55020},
                         Row{"pareto:10,4", 5, 100, 40.749, 208.94, 100, 43.084}}) {
    const AsymptoticTheory theory =
        Solve(row.law, {row.rate, row.rate}, {1 / row.patience, 1 / row.patience});
    EXPECT_THAT(theory.utility_threshold, About(row.threshold));
    EXPECT_THAT(theory.utility.value().utility_rate, Within(1e-3, row.utility_rate));
    EXPECT_THAT(theory.population_threshold, About(row.population));
    EXPECT_THAT(theory.batch_window, About(row.window));
    EXPECT_THAT(theory.warnings, IsEmpty());
  }
  const AsymptoticTheory theory = Solve("pareto:1,2", {1000, 1000});
  EXPECT_THAT(theory.upper_bound, About(56'050));
  EXPECT_THAT(theory.batch_upper_bound, About(28'644));
  EXPECT_THAT(theory.population.value().utility_rate, Within(1e-3, 56'050 / std::sqrt(3) * 2 / 3));
}

TEST(Asymptotic, SolvesAnUnbalancedMarketEitherWayRound) {
  for (const Side thick : kSides) {
    BySide<double> rates{1000, 1000};
    rates[thick] = 2000;
    const AsymptoticTheory theory = Solve("pareto:1,2", rates);
    EXPECT_THAT(theory.utility_threshold, About(52.662));
    EXPECT_THAT(theory.utility.value().utility_rate, Within(1e-3, 70'992.1));
    EXPECT_NEAR(theory.utility->sides[thick].abandoned_fraction, 0.683, 1e-3);
    EXPECT_NEAR(theory.utility->sides[Opposite(thick)].abandoned_fraction, 0.365, 1e-3);
    EXPECT_THAT(theory.greedy.value().utility_rate, Within(1e-3, 56'050));
    EXPECT_THAT(theory.batch_window, About(0.76269));  // The thin side's.
    EXPECT_EQ(theory.population_threshold, std::nullopt);
    EXPECT_THAT(theory.warnings, Contains(HasSubstr("no population threshold")));
  }
}

TEST(Asymptotic, TheBatchWindowCanLieWhereTheSidesCross) {
  const double window = Solve("pareto:1,2", {1500, 1000}, {1, 0.1}).batch_window.value();
  EXPECT_THAT(1500 * -std::expm1(-window), Within(1e-5, 10'000 * -std::expm1(-0.1 * window)));
}

TEST(Asymptotic, MeetsTheReferenceFiguresForLightTails) {
  const AsymptoticTheory exponential = Solve("exponential:1", {1000, 1000});
  EXPECT_THAT(exponential.population_threshold, About(144.8));
  EXPECT_THAT(exponential.utility_threshold, About(5.56));
  EXPECT_THAT(exponential.upper_bound, About(7'485));
  EXPECT_EQ(exponential.batch_window, std::nullopt);
  EXPECT_THAT(exponential.warnings, Contains(HasSubstr("batch window")));

  const AsymptoticTheory uniform = Solve("uniform:0,1", {1000, 1000});
  EXPECT_THAT(uniform.utility_threshold, About(0.974));
  EXPECT_EQ(uniform.population_threshold, 0);
}

TEST(Asymptotic, GreedyUsesTheVarianceAsAVariance) {
  const Prediction greedy = Solve("uniform:0,1", {1000, 1000}, {4, 4}).greedy.value();
  EXPECT_THAT(greedy.sides.buyer.abandoned_fraction, Within(1e-3, 1 / std::sqrt(2 * M_PI * 250)));
  const double seen = std::sqrt(2 * 250 / M_PI);
  EXPECT_THAT(greedy.utility_rate, Within(1e-3, 1000 * seen / (seen + 1)));
}

TEST(Asymptotic, CorrelatedModelsOnlyChangeTheScale) {
  EXPECT_THAT(Solve("correlated:0", {1000, 1000}).utility_threshold, About(10.97));
  const std::pair<const char*, double> cases[] = {
      {"correlated:0.6", 0.8 * 2 / std::sqrt(3)},
      {"crowding:3", std::cbrt((std::pow(std::tgamma(2.0 / 3), 3) + 1) / 2)}};
  for (const auto& [law, scale] : cases) {
    const AsymptoticTheory theory = Solve(law, {1000, 1000});
    EXPECT_THAT(theory.utility_threshold, About(9.5045 * scale));
    EXPECT_THAT(theory.utility.value().utility_rate, Within(1e-3, 9'761.57 * scale));
    EXPECT_THAT(theory.population_threshold, About(250));
    EXPECT_EQ(theory.batch_window, std::nullopt);
  }
}

TEST(Asymptotic, ASampleWithAParetoTailGivesTheParetoThreshold) {
  std::vector<double> sample(1000, -1);
  std::fill_n(sample.begin(), 10, 11);  // Pareto(1, 2) is above 10 once in 100.
  const Distribution law =
      *Distribution::EmpiricalWithTail(sample, {.threshold = 10, .index = 0.5, .scale = 5});
  const AsymptoticTheory theory = *SolveAsymptotic({{1000, 1000}, {1, 1}, law});
  EXPECT_THAT(theory.utility_threshold, About(42.756));
  EXPECT_THAT(theory.batch_upper_bound, About(28'644));
}

TEST(Asymptotic, NoThresholdEarnsMoreThanTheUpperBound) {
  for (const char* law : {"pareto:1,1.1", "pareto:1,1.5", "lognormal:0,4", "correlated:0.9"}) {
    for (const double buyers : {100, 101, 400}) {
      const AsymptoticTheory theory = Solve(law, {buyers, 100});
      EXPECT_LT(theory.utility.value().utility_rate, theory.upper_bound.value()) << law;
    }
  }
  EXPECT_THAT(Solve("pareto:1,1.1", {100, 100}).warnings, Contains(HasSubstr("looser bound")));
}

TEST(Asymptotic, SaysWhyAFigureIsUndefined) {
  const std::pair<MarketModel, const char*> cases[] = {
      {Model("pareto:1,1", {10, 10}), "infinite mean"},
      {Model("pareto:1,2", {10, 10}, {1, 0}), "sellers never abandon"},
      {Model("pareto:1,2", {0.1, 0.1}), "fewer than one agent"},
      {Model("pareto:1,2", {1e200, 1}, {1e-200, 1}), "the theory covers"},
      {Model("pareto:1e305,2", {1e6, 1e6}), "too large"},
      {Model("exponential:1", {2, 2}), "too small"},
      {Model("uniform:-2,0", {10, 10}), "no utility is above 0"}};
  for (const auto& [model, reason] : cases) {
    const AsymptoticTheory theory = SolveAsymptotic(model).value();
    EXPECT_EQ(theory.utility_threshold, std::nullopt);
    EXPECT_EQ(theory.population_threshold, std::nullopt);
    EXPECT_THAT(theory.warnings, Contains(HasSubstr(reason)));
  }
  EXPECT_THAT(SolveAsymptotic(Model("pareto:1,2", {1, 0})).status().ToString(),
              HasSubstr("sellers' arrival rate"));
}

TEST(Asymptotic, FollowsTheUnitsOfTimeAndUtility) {
  for (const double buyers : {300, 500}) {
    const auto solve = [&](size_t law, double speed, double unit) {
      return *SolveAsymptotic(
          {{buyers * speed, 300 * speed}, {speed, speed}, ScaledLaws(unit)[law]});
    };
    for (size_t law = 0; law < ScaledLaws(1).size(); ++law) {
      const AsymptoticTheory base = solve(law, 1, 1);
      for (const auto& [speed, unit] : {std::pair(1e6, 1e6), std::pair(1e-6, 1e-6)}) {
        const AsymptoticTheory scaled = solve(law, speed, unit);
        EXPECT_THAT(scaled.utility_threshold.value() / unit, Within(1e-5, *base.utility_threshold));
        EXPECT_THAT(scaled.upper_bound.value() / unit / speed, Within(1e-9, *base.upper_bound));
        EXPECT_THAT(scaled.batch_window.value_or(0) * speed,
                    Within(1e-5, base.batch_window.value_or(0)));
        EXPECT_THAT(scaled.population_threshold.value_or(0),
                    Within(1e-9, base.population_threshold.value_or(0)));
        EXPECT_EQ(scaled.warnings, base.warnings);
      }
    }
  }
}

}  // namespace
}  // namespace matcher
