#include "matcher/statistics/tail.h"

#include <algorithm>
#include <cstdlib>
#include <iostream>

#include "tests/matcher/statistics/samples.h"

namespace matcher {
namespace {

bool Warns(const TailFit& fit, const std::string& words) {
  return std::ranges::any_of(
      fit.warnings, [&](const std::string& text) { return text.find(words) != std::string::npos; });
}

double Gamma(int shape, Random& random) {
  double sum = 0;
  for (int i = 0; i < shape; ++i) sum += random.Exponential();
  return sum;
}

template <int Degrees>
double Student(Random& random) {
  const double normal = random.Normal();
  return normal / std::sqrt(2 * Gamma(Degrees / 2, random) / Degrees);
}

template <int A, int B>
double Beta(Random& random) {
  const double part = Gamma(A, random);
  return part / (part + Gamma(B, random));
}

struct Family {
  const char* name;
  double index;
  Law law;
};

const Family kFamilies[] = {
    {"Pareto 2", 0.5, Pareto},
    {"Pareto 0.8", 1.25, [](Random& r) { return std::pow(r.Uniform(), -1.25); }},
    {"generalised Pareto 0.25", 0.25, [](Random& r) { return std::pow(r.Uniform(), -0.25) - 1; }},
    {"generalised Pareto -0.7", -0.7, [](Random& r) { return 1 - std::pow(r.Uniform(), 0.7); }},
    {"exponential", 0, Exponential},
    {"uniform", -1, Uniform},
    {"Student 2", 0.5, Student<2>},
    {"Student 4", 0.25, Student<4>},
    {"Frechet 2", 0.5, [](Random& r) { return 1 / std::sqrt(r.Exponential()); }},
    {"Burr 2,2", 0.25, [](Random& r) { return std::sqrt(Pareto(r) - 1); }},
    {"beta 2,2", -0.5, Beta<2, 2>},
    {"beta 2,5", -0.2, Beta<2, 5>},
    {"gamma 3", 0, [](Random& r) { return Gamma(3, r); }},
    {"half-normal", 0, [](Random& r) { return std::abs(r.Normal()); }},
    {"normal", 0, Normal},
};

TEST(FitTail, AWideLognormalIsUndecided) {
  for (double sigma : {0.5, 1.0, 2.0}) {
    int covered = 0;
    for (uint64_t seed = 0; seed < 20; ++seed) {
      Random random(seed);
      std::vector<double> values(5000);
      for (double& value : values) value = std::exp(sigma * random.Normal());
      const TailFit fit = FitTail(values).value();
      covered += fit.index_interval.Contains(0);
      EXPECT_EQ(fit.undecided, fit.index_interval.Contains(0));
    }
    EXPECT_GE(covered, 18) << sigma;
  }
}

// For a wider measurement, set MATCHER_TAIL_SAMPLES.
TEST(FitTail, TheAutomaticIntervalCoversKnownTails) {
  const char* const requested = std::getenv("MATCHER_TAIL_SAMPLES");
  const int samples = requested != nullptr ? std::stoi(requested) : 20;
  for (const Family& family : kFamilies) {
    double covered = 0;
    double width = 0;
    for (int seed = 0; seed < samples; ++seed) {
      const Interval interval = FitTail(Draw(family.law, 5000, seed)).value().index_interval;
      covered += interval.Contains(family.index);
      width += (interval.high - interval.low) / samples;
    }
    std::cout << family.name << ": coverage " << covered / samples << ", width " << width << "\n";
    EXPECT_GE(covered / samples, 0.9) << family.name;
    EXPECT_LT(width, 0.55 + 0.3 * std::max(0.0, family.index)) << family.name;
  }
}

TEST(FitTail, IntervalsAtAGivenThresholdHaveTheirStatedCoverage) {
  int indexes = 0;
  int scales = 0;
  for (int seed = 0; seed < 400; ++seed) {
    const TailFit fit = FitTail(Draw(Pareto, 200, seed), 1).value();
    indexes += fit.index_interval.Contains(0.5);
    scales += fit.scale_interval.Contains(0.5);
  }
  EXPECT_NEAR(indexes, 380, 13);
  EXPECT_NEAR(scales, 380, 13);
}

double LogLikelihood(const std::vector<double>& excesses, double index, double scale) {
  double sum = 0;
  for (const double excess : excesses) {
    if (index * excess / scale < -1) return -HUGE_VAL;
    sum -= std::log(scale);
    if (index > -1) sum -= (1 + 1 / index) * std::log1p(index * excess / scale);
  }
  return sum;
}

TEST(FitTail, NoPointOfAGridIsLikelierInSmallSamples) {
  for (int seed = 0; seed < 30; ++seed) {
    const std::vector<double> excesses = Draw(seed % 2 == 0 ? Uniform : Exponential, 12, seed);
    const TailFit fit = FitTail(excesses, 0).value();
    double best = -HUGE_VAL;
    for (double index = -0.99; index < 2; index += 0.04) {
      for (double scale = 0.05; scale < 6; scale *= 1.04) {
        best = std::max(best, LogLikelihood(excesses, index, scale));
      }
    }
    EXPECT_GE(LogLikelihood(excesses, fit.index, fit.scale), best - 1e-9) << seed;
    EXPECT_TRUE(Warns(fit, "only 12 values"));
  }
}

TEST(FitTail, ClassifiesAndAdmitsDoubt) {
  const auto classify = [](Law law, size_t count) {
    const TailFit fit = FitTail(Draw(law, count)).value();
    return TailClassName(fit.tail_class) + std::string(fit.class_in_doubt ? "?" : "");
  };
  EXPECT_EQ(classify(Pareto, 20000), "heavy");
  EXPECT_EQ(classify(Exponential, 20000), "light");
  EXPECT_EQ(classify(Uniform, 20000), "bounded");
  EXPECT_EQ(classify(Exponential, 60), "light?");
}

TEST(FitTail, HillAndMomentEstimatesNeedPositiveValues) {
  const TailFit heavy = FitTail(Draw(Pareto, 20000), 2).value();
  EXPECT_NEAR(heavy.hill_index.value(), 0.5, 0.03);
  EXPECT_NEAR(heavy.moment_index.value(), 0.5, 0.06);
  EXPECT_NEAR(FitTail(Draw(Uniform, 20000), 0.8).value().moment_index.value(), -1, 0.12);
  EXPECT_FALSE(FitTail(Draw(Normal, 1000), -1).value().hill_index);
}

TEST(FitTail, WarnsOfAnInfiniteMean) {
  const Law wild = [](Random& random) { return std::pow(random.Uniform(), -1.5); };
  EXPECT_TRUE(Warns(FitTail(Draw(wild, 5000)).value(), "infinite mean"));
  EXPECT_FALSE(Warns(FitTail(Draw(Pareto, 5000)).value(), "infinite mean"));
}

TEST(FitTail, ClimbsAboveABodyOfAnotherShape) {
  const Law spliced = [](Random& r) { return r.Uniform() < 0.02 ? Pareto(r) : r.Uniform(); };
  const TailFit fit = FitTail(Draw(spliced, 20000)).value();
  EXPECT_GT(fit.threshold, 0.99);
  EXPECT_TRUE(fit.index_interval.Contains(0.5));
}

TEST(FitTail, WarnsOfAnIndexThatNeverSettles) {
  const Law truncated = [](Random& random) { return 1 / (0.005 + random.Uniform()); };
  EXPECT_TRUE(Warns(FitTail(Draw(truncated, 20000)).value(), "depends on the threshold"));
  EXPECT_TRUE(FitTail(Draw(Pareto, 20000)).value().warnings.empty());
}

TEST(FitTail, WarnsOfACap) {
  const Law capped = [](Random& random) { return std::min(Pareto(random), 8.0); };
  const TailFit fit = FitTail(Draw(capped, 5000), 4).value();
  EXPECT_TRUE(Warns(fit, "poorly"));
  EXPECT_TRUE(fit.class_in_doubt);
}

TEST(FitTail, TiesZerosAndNegativesKeepTheIndex) {
  const Family families[] = {
      {"rounded", 0.5, [](Random& r) { return std::round(Pareto(r)); }},
      {"geometric", 0, [](Random& r) { return std::floor(4 * r.Exponential()); }},
      {"mostly zero", 0.5, [](Random& r) { return r.Uniform() < 0.97 ? 0 : 50 + Pareto(r); }},
      {"negative", 0.5, [](Random& r) { return Pareto(r) - 1e6; }},
      {"ties with rounding errors", 0,
       [](Random& r) {
         const double noise = r.Uniform();
         return std::floor(4 * r.Exponential()) / 10 + noise - noise;
       }},
  };
  for (const Family& family : families) {
    const TailFit fit = FitTail(Draw(family.law, 20000)).value();
    EXPECT_NEAR(fit.index, family.index, 0.15) << family.name;
    EXPECT_TRUE(fit.index_interval.Contains(family.index)) << family.name;
    EXPECT_FALSE(Warns(fit, "poorly")) << family.name;
  }
}

TEST(FitTail, OneWildValueGivesNoConfidentHeavyTail) {
  for (const double outlier : {1e2, 1e4, 1e9, 1e100}) {
    for (const Law law : {Uniform, Exponential}) {
      std::vector<double> values = Draw(law, 5000);
      values[0] = outlier;
      const TailFit fit = FitTail(values).value();
      EXPECT_TRUE(fit.tail_class != TailClass::kHeavy || fit.class_in_doubt) << outlier;
    }
  }
}

TEST(FitTail, RescalingChangesOnlyTheUnit) {
  const Law rounded = [](Random& random) { return std::round(10 * Pareto(random)) / 10; };
  for (const Law law : {Pareto, Normal, Uniform, rounded}) {
    const TailFit plain = FitTail(Draw(law, 3000)).value();
    for (const double unit : {1e-6, 1e6, 1e-250, 1e250}) {
      std::vector<double> values = Draw(law, 3000);
      for (double& value : values) value *= unit;
      const TailFit fit = FitTail(values).value();
      EXPECT_EQ(fit.exceedances, plain.exceedances);
      EXPECT_EQ(fit.warnings.size(), plain.warnings.size());
      EXPECT_NEAR(fit.threshold / unit, plain.threshold, 1e-12);
      EXPECT_NEAR(fit.scale / unit / plain.scale, 1, 1e-6);
      EXPECT_NEAR(fit.index, plain.index, 1e-6);
      EXPECT_NEAR(fit.index_interval.low, plain.index_interval.low, 1e-6);
      EXPECT_NEAR(fit.index_interval.high, plain.index_interval.high, 1e-6);
      EXPECT_NEAR(fit.hill_index.value(), plain.hill_index.value(), 1e-9);
    }
  }
}

TEST(FitTail, RefusesBadSamples) {
  const Law nearly_constant = [](Random& random) { return 1 + 1e-14 * random.Uniform(); };
  const Law die = [](Random& random) { return std::ceil(6 * random.Uniform()); };
  for (const auto& values : {{}, Draw(Pareto, 10), Draw(nearly_constant, 999), Draw(die, 999)}) {
    EXPECT_TRUE(Refuses(FitTail(values), "10 distinct values"));
    EXPECT_TRUE(TailStability(values).empty());
  }
  std::vector<double> values = Draw(Uniform, 100);
  EXPECT_TRUE(Refuses(FitTail(values, 2), "2 has 0 above it"));
  EXPECT_TRUE(Refuses(FitTail(values, std::nan("")), "threshold must be a finite"));
  values[6] = 1.7e308;
  EXPECT_TRUE(Refuses(FitTail(values, -1.7e308), "too wide"));
  values[6] = std::nan("");
  EXPECT_TRUE(Refuses(FitTail(values), "value 7"));
}

TEST(FitTail, WildSamplesAreRefusedOrFittedWithFiniteNumbers) {
  int fitted = 0;
  for (int seed = 0; seed < 500; ++seed) {
    Random random(seed);
    const double magnitudes = std::pow(308, random.Uniform());
    std::vector<double> values(10 + random.Below(80));
    for (double& value : values) {
      value = std::pow(10, magnitudes * (2 * random.Uniform() - 1));
      if (random.Below(3) == 0) value *= -static_cast<double>(random.Below(2));
    }
    const absl::StatusOr<TailFit> fit = FitTail(values);
    if (!fit.ok()) continue;
    ++fitted;
    EXPECT_TRUE(fit->index_interval.Contains(fit->index)) << seed;
    EXPECT_TRUE(fit->scale_interval.Contains(fit->scale)) << seed;
    EXPECT_GE(fit->index_interval.low, -1) << seed;
    EXPECT_GT(fit->scale_interval.low, 0) << seed;
    for (const double number : {fit->index_interval.high, fit->scale_interval.high,
                                fit->hill_index.value_or(0), fit->moment_index.value_or(0)}) {
      EXPECT_TRUE(std::isfinite(number)) << seed;
    }
  }
  EXPECT_GT(fitted, 400);
}

TEST(TailStability, RisesAndAgreesWithSingleFits) {
  const std::vector<double> values = Draw(Pareto, 2000);
  const std::vector<TailFit> fits = TailStability(values);
  EXPECT_GE(fits.size(), 5);
  double previous = 0;
  for (const TailFit& fit : fits) {
    EXPECT_GT(fit.threshold, previous);
    previous = fit.threshold;
    EXPECT_EQ(fit.index, FitTail(values, fit.threshold).value().index);
  }
}

}  // namespace
}  // namespace matcher
