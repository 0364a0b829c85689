// exp, log and pow against the C library's.
#include "matcher/formula/functions.h"

#include <cmath>
#include <limits>

#include "gtest/gtest.h"
#include "matcher/base/random.h"

namespace matcher::formula {
namespace {

constexpr double kLeast = std::numeric_limits<double>::denorm_min();
constexpr double kLargest = std::numeric_limits<double>::max();

testing::AssertionResult WithinUlps(double actual, double expected, double ulps) {
  const double ulp = std::abs(expected - std::nextafter(expected, 0.0));
  if (actual == expected || (std::isnan(actual) && std::isnan(expected)) ||
      (std::isfinite(expected) && std::abs(actual - expected) <= ulps * std::fmax(ulp, kLeast)))
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << actual << " is not " << expected;
}

TEST(FunctionsTest, ExpIsWithinFourUlpsFromUnderflowToOverflow) {
  Random random(1);
  for (int i = 0; i < 50'000; ++i) {
    const double x = (2 * random.Uniform() - 1) * (i % 3 == 0 ? 760 : i % 3 == 1 ? 2 : 1e-6);
    ASSERT_TRUE(WithinUlps(Exp(x), std::exp(x), 4)) << x;
  }
  for (const double x : {kInfinity, -kInfinity, kNoValue, kLargest, -kLargest, 709.78, 709.79})
    EXPECT_TRUE(WithinUlps(Exp(x), std::exp(x), 4)) << x;
  EXPECT_EQ(Exp(0), 1);
}

TEST(FunctionsTest, LogIsWithinFourUlpsAtEveryMagnitudeAndNearOne) {
  Random random(2);
  for (int i = 0; i < 50'000; ++i) {
    const double fraction = random.Uniform();
    const double x = i % 2 == 0
                         ? std::ldexp(fraction, static_cast<int>(random.Below(2098)) - 1073)
                         : 1 + std::ldexp(fraction - 0.5, -static_cast<int>(random.Below(50)));
    ASSERT_TRUE(WithinUlps(Log(x), std::log(x), 4)) << x;
  }
  for (const double x : {0.0, -0.0, -1.0, kInfinity, -kInfinity, kNoValue, kLargest, kLeast})
    EXPECT_TRUE(WithinUlps(Log(x), std::log(x), 4)) << x;
  EXPECT_EQ(Log(1), 0);
}

// An error in the logarithm grows with the size of the result's own.
TEST(FunctionsTest, PowIsAsGoodAsItsLogarithm) {
  Random random(3);
  for (int i = 0; i < 50'000; ++i) {
    const double base = std::exp(2 * random.Normal()) * (i % 4 == 0 ? -1 : 1);
    const double exponent = i % 2 == 0 ? std::round(30 * random.Normal()) : 5 * random.Normal();
    const double size = std::abs(exponent * std::log(std::abs(base)));
    if (size > 700) continue;
    ASSERT_TRUE(WithinUlps(Pow(base, exponent), std::pow(base, exponent), 70 + 6 * size))
        << base << " to the " << exponent;
  }
}

TEST(FunctionsTest, PowHasTheSpecialValuesOfTheCLibrary) {
  for (const double base : {0.0, 1.0, -1.0, 4.0, -4.0, 0.25, kInfinity}) {
    for (const double exponent :
         {0.0, 1.0, -1.0, 3.0, 0.5, -1.5, 65.0, 66.0, kInfinity, -kInfinity})
      EXPECT_TRUE(WithinUlps(Pow(base, exponent), std::pow(base, exponent), 200))
          << base << " to the " << exponent;
  }
  EXPECT_EQ(Pow(2, 3), 8);
  EXPECT_EQ(Pow(10, -2), 0.01);
  // Unlike the C library's, because a missing value must not turn into a number.
  EXPECT_TRUE(std::isnan(Pow(kNoValue, 0)));
  EXPECT_TRUE(std::isnan(Pow(1, kNoValue)));
}

}  // namespace
}  // namespace matcher::formula
