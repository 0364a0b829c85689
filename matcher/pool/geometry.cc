// The C library's sin, cos and asin round differently on CPUs with and without fused multiply-add,
// so these are Taylor series in plain arithmetic, good to a few units in the last place.
#include "matcher/pool/geometry.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>

#include "matcher/base/wide_vectors.h"

namespace matcher::internal {
namespace {

// Coefficients that start at 1; `ratio(n)` is the nth over the one before.
template <size_t kTerms, typename Ratio>
constexpr std::array<double, kTerms> Series(Ratio ratio) {
  std::array<double, kTerms> terms{1};
  for (size_t n = 1; n < kTerms; ++n) terms[n] = terms[n - 1] * ratio(static_cast<double>(n));
  return terms;
}

// In powers of x squared: sin(x) / x and cos(x) up to pi / 4, and asin(x) / x up to 1 / 2.
constexpr auto kSine = Series<9>([](double n) { return -1 / (2 * n * (2 * n + 1)); });
constexpr auto kCosine = Series<9>([](double n) { return -1 / (2 * n * (2 * n - 1)); });
constexpr auto kArcsine =
    Series<24>([](double n) { return (2 * n - 1) * (2 * n - 1) / (2 * n * (2 * n + 1)); });

// Unrolled, so that several sums can overlap.
template <size_t kTerms, size_t kAll>
[[gnu::always_inline]] inline double Sum(const std::array<double, kAll>& series, double x) {
  double sum = series[kTerms - 1];
#pragma GCC unroll 24
  for (size_t n = kTerms - 1; n > 0; --n) sum = sum * (x * x) + series[n - 1];
  return sum;
}

struct Direction {
  double cosine = 0;
  double sine = 0;
};

[[gnu::always_inline]] inline Direction FromDegrees(double degrees) {
  const double turns = degrees / 90 + 0.5;
  const int quarters = static_cast<int>(turns) - (static_cast<int>(turns) > turns);  // Its floor.
  const double x = (degrees - 90 * quarters) * (std::numbers::pi / 180);
  Direction direction{Sum<kCosine.size()>(kCosine, x), x * Sum<kSine.size()>(kSine, x)};
  if ((quarters & 1) != 0) direction = {-direction.sine, direction.cosine};
  if ((quarters & 2) != 0) direction = {-direction.cosine, -direction.sine};
  return direction;
}

// Within 200 km, five terms are enough.
constexpr double kShortArc = 0x1p-6;
[[gnu::always_inline]] inline double ShortArcsine(double x) { return x * Sum<5>(kArcsine, x); }

double Arcsine(double x) {
  if (x < kShortArc) return ShortArcsine(x);
  if (x <= 0.5) return x * Sum<kArcsine.size()>(kArcsine, x);
  return std::numbers::pi / 2 - 2 * Arcsine(std::sqrt((1 - x) / 2));
}

}  // namespace

UnitVector ToUnitVector(const Location& location) {
  const Direction north = FromDegrees(location.latitude);
  const Direction east = FromDegrees(location.longitude);
  return {north.cosine * east.cosine, north.cosine * east.sine, north.sine};
}

double ArcKm(double chord) { return 2 * kEarthRadiusKm * Arcsine(std::min(1.0, chord / 2)); }

void ArcsKm(std::span<double> chords) {
  if (std::ranges::any_of(chords, [](double chord) { return chord / 2 >= kShortArc; })) {
    for (double& chord : chords) chord = ArcKm(chord);
    return;
  }
  WithWideVectors([lanes = chords.data(), count = chords.size()] {
    for (size_t i = 0; i < (count & ~size_t{3}); ++i)
      lanes[i] = 2 * kEarthRadiusKm * ShortArcsine(lanes[i] / 2);
  });
}

double DistanceKm(const Location& a, const Location& b) {
  return ArcKm(Chord(ToUnitVector(a), ToUnitVector(b)));
}

}  // namespace matcher::internal
