#include "matcher/statistics/pareto_likelihood.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "matcher/statistics/numerics.h"

namespace matcher {
namespace {

constexpr double kHighestBend = 700;  // exp() overflows soon after.

// What it costs, per excess, to multiply the best index and scale of a bend by exp(log_factor).
double StretchCost(double log_factor) { return log_factor + std::expm1(-log_factor); }

void Extend(Interval& interval, double number) {
  interval = {.low = std::min(interval.low, number), .high = std::max(interval.high, number)};
}

}  // namespace

// At a maximum exp(bend) >= (1 + index) / count, so lower bends have an index within 1e-4 of -1.
ParetoLikelihood::ParetoLikelihood(std::span<const double> excesses)
    : largest_(std::ranges::max(excesses)),
      lowest_bend_(std::log(1e-4 / static_cast<double>(excesses.size()))) {
  shares_.reserve(excesses.size());
  for (const double excess : excesses) shares_.push_back(excess / largest_);
}

ParetoLikelihood::Point ParetoLikelihood::Unconstrained(double bend) const {
  const double ratio = std::expm1(bend);
  double sum = 0;
  for (const double share : shares_) sum += ratio == 0 ? share : std::log1p(ratio * share);
  const double mean = sum / static_cast<double>(shares_.size());
  const double index = ratio == 0 ? 0 : mean;
  const double scale = ratio == 0 ? mean : mean / ratio;
  return {bend, index, scale, -std::log(scale) - index - 1};
}

ParetoLikelihood::Point ParetoLikelihood::Constrained(double bend) const {
  const Point point = Unconstrained(bend);
  if (point.index >= -1) return point;
  const double scale = -1 / std::expm1(bend);
  return {bend, -1, scale, -std::log(scale)};
}

std::optional<ParetoLikelihood::Point> ParetoLikelihood::Maximize() const {
  // There can be several local maxima, so a grid, finest near an exponential tail, comes first.
  constexpr int kSteps = 32;
  const auto grid = [&](int step) {
    const double along = static_cast<double>(std::clamp(step, 0, kSteps)) / kSteps;
    return std::sinh(std::lerp(std::asinh(lowest_bend_), std::asinh(kHighestBend), along));
  };
  const auto height = [&](double bend) { return Constrained(bend).log_likelihood; };
  std::vector<double> heights;
  for (int step = 0; step <= kSteps; ++step) heights.push_back(height(grid(step)));
  if (std::ranges::max(heights) == heights.back()) return std::nullopt;

  // The uniform law up to the largest excess is the limit of ever lower bends.
  Point best{.bend = lowest_bend_, .index = -1, .scale = 1, .log_likelihood = 0};
  for (int step = 1; step < kSteps; ++step) {
    if (heights[step] < heights[step - 1] || heights[step] < heights[step + 1]) continue;
    const Point peak = Constrained(FindMaximum(height, grid(step - 1), grid(step + 1)));
    if (peak.log_likelihood > best.log_likelihood) best = peak;
  }
  best.scale *= largest_;
  return best;
}

ParetoLikelihood::Region ParetoLikelihood::Reach(const Point& best, double drop) const {
  const double floor = best.log_likelihood - drop / static_cast<double>(shares_.size());
  const auto room = [&](double bend) { return Constrained(bend).log_likelihood - floor; };
  const auto edge = [&](double limit) {
    return room(limit) >= 0
               ? limit
               : FindRoot(room, std::min(limit, best.bend), std::max(limit, best.bend));
  };
  const double first = edge(lowest_bend_);
  const double last = edge(kHighestBend);

  // The region is close to an ellipse, so its outline is traced at equal angles.
  constexpr int kSlices = 40;
  Region region{.index = {best.index, best.index}, .scale = {best.scale, best.scale}};
  for (int slice = 0; slice <= kSlices; ++slice) {
    const double along = (1 - std::cos(std::numbers::pi * slice / kSlices)) / 2;
    const Point point = Unconstrained(std::lerp(first, last, along));
    const double slack = point.log_likelihood - floor;
    if (slack <= 0) continue;
    const auto overspend = [&](double log_factor) { return StretchCost(log_factor) - slack; };
    const double most = point.index < 0 ? -1 / point.index : HUGE_VAL;
    const double shrink = std::exp(FindRoot(overspend, -slack - 2, 0));
    if (shrink > most) continue;
    const double stretch = std::min(most, std::exp(FindRoot(overspend, 0, slack + 2)));
    for (const double factor : {shrink, stretch}) {
      Extend(region.index, factor == most ? -1 : point.index * factor);
      Extend(region.scale, point.scale * factor * largest_);
    }
  }
  return region;
}

}  // namespace matcher
