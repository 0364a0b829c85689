#include "matcher/policy/adaptive/stopping.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>

#include "matcher/base/plain_math.h"

namespace matcher::internal {
namespace {

// The right side of the equation is linear in V between two gains: pull x (rest - V).
struct Piece {
  Piece(const Stay& stay, double sum_above, size_t count_above)
      : pull(stay.abandon_rate + stay.discount_rate +
             stay.offer_rate * static_cast<double>(count_above)),
        rest(
            (stay.offer_rate * sum_above - stay.abandon_rate * stay.abandon_cost - stay.wait_cost) /
            pull) {}

  double pull;
  double rest;
};

double Tamed(double value) { return std::isnan(value) ? 0 : std::clamp(value, -1e300, 1e300); }

// The value of waiting with no deadline. The equation is convex and piecewise linear, so Newton's
// method reaches the exact root once it is on the right piece.
double RestingValue(std::span<const double> gains, const Stay& stay) {
  double value = -kNever;
  for (size_t before = SIZE_MAX;;) {
    double sum = 0;
    size_t count = 0;
    for (const double gain : gains) {
      sum += gain > value ? gain : 0;
      count += gain > value ? 1 : 0;
    }
    if (count >= before) return Tamed(value);
    value = Piece(stay, sum, count).rest;
    before = count;
  }
}

// The value `stay.time_left` before it is `value`. The gains are in falling order.
double Earlier(std::span<const double> gains, const Stay& stay, double value) {
  double sum = 0;
  size_t above = 0;
  for (; above < gains.size() && gains[above] > value; ++above) sum += gains[above];
  const bool rises = Piece(stay, sum, above).rest > value;
  for (double left = stay.time_left;;) {
    const Piece piece(stay, sum, above);
    const bool last = above == (rises ? 0 : gains.size());
    const double end = last ? 0 : gains[rises ? above - 1 : above];
    const bool reaches = !last && (rises ? end < piece.rest : end > piece.rest);
    const double takes =
        reaches ? PlainLog((piece.rest - value) / (piece.rest - end)) / piece.pull : kNever;
    if (!(takes < left)) {
      const double decay = piece.pull * left;
      // Near 0, 1 - exp(-x) would lose its digits.
      const double share = decay > 1e-4 ? 1 - PlainExp(-decay) : decay;
      return Tamed(value + (piece.rest - value) * share);
    }
    left -= takes;
    value = end;
    sum += rises ? -end : end;
    above = rises ? above - 1 : above + 1;
  }
}

}  // namespace

double ValueOfWaiting(std::span<double> gains, const Stay& stay) {
  if (stay.time_left == kNever) return RestingValue(gains, stay);
  std::sort(gains.begin(), gains.end(), std::greater<>());
  return Earlier(gains, stay, -stay.abandon_cost);
}

double ValueOfWaiting(std::span<double> gains, Stay stay, const Hazard& hazard, double age) {
  double end = age + stay.time_left;
  size_t step = hazard.size() - 1;
  while (step > 0 && hazard[step].age >= end) --step;
  stay.abandon_rate = hazard[step].rate;
  if (hazard[step].age > age) stay.time_left = end - hazard[step].age;
  double value = ValueOfWaiting(gains, stay);
  if (hazard[step].age > age) std::sort(gains.begin(), gains.end(), std::greater<>());
  while ((end = hazard[step].age) > age) {
    --step;
    stay.abandon_rate = hazard[step].rate;
    stay.time_left = end - std::max(age, hazard[step].age);
    value = Earlier(gains, stay, value);
  }
  return value;
}

}  // namespace matcher::internal
