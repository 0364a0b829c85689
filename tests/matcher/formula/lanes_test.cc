// Each operation's interval holds every result that the operation can give.
#include "matcher/formula/lanes.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <iterator>

#include "gtest/gtest.h"
#include "matcher/base/random.h"
#include "matcher/formula/functions.h"

namespace matcher::formula {
namespace {

constexpr size_t kLanes = 4 * kLaneGroup;
using Lanes = std::array<double, kLanes>;

double DrawOperand(Random& random, bool condition) {
  if (condition) return static_cast<double>(random.Below(2));
  constexpr double kAwkward[] = {0, 0, 0.5, 1, 2, 3, 64, 65, 1e-310, 1e-160, 710, 1e160, kInfinity};
  const double sign = random.Below(2) == 0 ? 1 : -1;
  return sign * (random.Below(3) == 0 ? 3 * random.Uniform()
                                      : kAwkward[random.Below(std::size(kAwkward))]);
}

// A number, and an interval that often ends at it.
void DrawWithin(Random& random, bool condition, double& low, double& value, double& high) {
  value = DrawOperand(random, condition);
  low = random.Below(3) == 0 ? value : std::min(DrawOperand(random, condition), value);
  high = random.Below(3) == 0 ? value : std::max(DrawOperand(random, condition), value);
}

TEST(LanesTest, BoundsHoldAtZerosInfinitiesAndOverflows) {
  Random random(1);
  for (int code = static_cast<int>(Op::kNegate); code <= static_cast<int>(Op::kSelect); ++code) {
    const auto op = static_cast<Op>(code);
    const bool logical = op == Op::kNot || op == Op::kAnd || op == Op::kOr;
    for (int round = 0; round < (op == Op::kPow ? 4000 : 400); ++round) {
      std::array<Lanes, 3> lows, values, highs;
      for (size_t k = 0; k < 3; ++k) {
        for (size_t i = 0; i < kLanes; ++i)
          DrawWithin(random, logical || (op == Op::kSelect && k == 0), lows[k][i], values[k][i],
                     highs[k][i]);
      }
      Lanes low, result, high;
      Compute(op, {values[0].data(), values[1].data(), values[2].data()}, result.data(), kLanes);
      const auto interval = [&](size_t k) { return Interval{lows[k].data(), highs[k].data()}; };
      Bound(op, {interval(0), interval(1), interval(2)}, low.data(), high.data(), kLanes);
      for (size_t i = 0; i < kLanes; ++i) {
        ASSERT_TRUE(std::isnan(result[i]) ? !std::isunordered(low[i], high[i])
                                          : low[i] <= result[i] && result[i] <= high[i])
            << "operation " << code << " of " << values[0][i] << " in [" << lows[0][i] << ", "
            << highs[0][i] << "] and " << values[1][i] << " in [" << lows[1][i] << ", "
            << highs[1][i] << "] is " << result[i] << ", not in [" << low[i] << ", " << high[i]
            << "]";
      }
    }
  }
}

}  // namespace
}  // namespace matcher::formula
