#include "matcher/trial/paired_effect.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace matcher::internal {
namespace {

using Column = std::vector<double>;

double Dot(const Column& one, const Column& other) {
  return std::inner_product(one.begin(), one.end(), other.begin(), 0.0);
}

// Takes out of `column` its part along `unit`, whose length is 1.
void Project(const Column& unit, Column& column) {
  const double along = Dot(unit, column);
  for (size_t i = 0; i < column.size(); ++i) column[i] -= along * unit[i];
}

void Normalize(Column& column) {
  const double length = std::sqrt(Dot(column, column));
  for (double& number : column) number /= length;
}

}  // namespace

// Robbins's normal mixture bound, made narrowest for a day or two of half-hour periods, and then
// widened as Student's t widens the normal. Its level is 7% for endless looks at a continuous path.
std::optional<double> PairedEffect::MarginAt(double count) const {
  constexpr size_t kFewestPairs = 4;
  constexpr double kMixturePairs = 4;
  constexpr double kLevel = 0.07;
  if (pairs < kFewestPairs) return std::nullopt;
  const double squared_bound =
      (1 + kMixturePairs / count) * std::log((1 + count / kMixturePairs) / (kLevel * kLevel));
  const double degrees = count - static_cast<double>(coefficients);
  return std::sqrt(degrees * std::expm1(squared_bound / (degrees - 0.5))) * standard_error *
         std::sqrt(static_cast<double>(pairs) / count);
}

PairedEffect FitPairedEffect(const Column& differences, std::span<const Column> covariates) {
  const size_t pairs = differences.size();
  std::vector<Column> basis;   // Orthonormal.
  Column intercept(pairs, 1);  // What the basis leaves of it.
  for (Column column : covariates) {
    if (3 * (basis.size() + 2) > pairs) break;
    const double before = Dot(column, column);
    for (const Column& unit : basis) Project(unit, column);
    if (!(Dot(column, column) > 1e-9 * before)) continue;
    Normalize(column);
    // One that is nearly constant cannot be told from the effect itself.
    Column rest = intercept;
    Project(column, rest);
    if (Dot(rest, rest) < static_cast<double>(pairs) / 4) continue;
    intercept = std::move(rest);
    basis.push_back(std::move(column));
  }
  const double scale = Dot(intercept, intercept);
  Normalize(basis.emplace_back(intercept));
  Column residuals = differences;
  for (const Column& unit : basis) Project(unit, residuals);
  double variance = 0;
  for (size_t i = 0; i < pairs; ++i) {
    double leverage = 0;
    for (const Column& unit : basis) leverage += unit[i] * unit[i];
    variance += std::pow(intercept[i] / scale * residuals[i], 2) / std::max(1 - leverage, 1e-6);
  }
  return {Dot(intercept, differences) / scale, std::sqrt(variance), pairs, basis.size()};
}

}  // namespace matcher::internal
