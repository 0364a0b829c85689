#include "matcher/pool/geometry.h"

#include <cmath>
#include <numbers>

#include "gtest/gtest.h"
#include "matcher/base/random.h"

namespace matcher::internal {
namespace {

constexpr long double kRadiansPerDegree = std::numbers::pi_v<long double> / 180;

TEST(GeometryTest, UnitVectorsAgreeWithLongDoubles) {
  Random random(1);
  for (int i = 0; i < 20'000; ++i) {
    const Location at{180 * random.Uniform() - 90, 360 * random.Uniform() - 180};
    const long double north = at.latitude * kRadiansPerDegree;
    const long double east = at.longitude * kRadiansPerDegree;
    const UnitVector point = ToUnitVector(at);
    ASSERT_LT(std::abs(point[0] - std::cos(north) * std::cos(east)), 5e-16);
    ASSERT_LT(std::abs(point[1] - std::cos(north) * std::sin(east)), 5e-16);
    ASSERT_LT(std::abs(point[2] - std::sin(north)), 5e-16);
  }
}

TEST(GeometryTest, ArcsAgreeWithLongDoubles) {
  Random random(2);
  for (int i = 0; i < 20'000; ++i) {
    const double chord = 2 * std::pow(random.Uniform(), 1 + i % 8);
    const long double km = 2 * 6371.0088L * std::asin(chord / 2.0L);
    ASSERT_LT(std::abs(ArcKm(chord) / km - 1), 1e-15) << chord;
  }
  EXPECT_EQ(ArcKm(0), 0);
  EXPECT_DOUBLE_EQ(ArcKm(std::nextafter(2.0, 3.0)), 6371.0088 * std::numbers::pi);
}

TEST(GeometryTest, APlaceWithTwoNamesIsOnePoint) {
  EXPECT_EQ(ToUnitVector({90, 10}), ToUnitVector({90, -130}));
  EXPECT_EQ(ToUnitVector({-90, 0}), ToUnitVector({-90, 77}));
  EXPECT_EQ(ToUnitVector({12, 180}), ToUnitVector({12, -180}));
}

}  // namespace
}  // namespace matcher::internal
