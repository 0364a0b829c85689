// Rounding keeps the order of results, so an operation on an interval's ends needs no slack. Only
// the approximations of functions.h get some.
#include "matcher/formula/lanes.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "matcher/base/wide_vectors.h"
#include "matcher/formula/functions.h"

namespace matcher::formula {
namespace {

// The mask tells the compiler that no lanes are left over from its vectors.
template <typename Function>
void ForLanes(const double* __restrict a, const double* __restrict b, const double* __restrict c,
              double* __restrict out, size_t lanes, Function function) {
  for (size_t i = 0; i < (lanes & ~(kLaneGroup - 1)); ++i) out[i] = function(a[i], b[i], c[i]);
}

double Truth(bool holds) { return holds ? 1 : 0; }
double UnlessNaN(double a, double b, double result) {
  return std::isunordered(a, b) ? kNoValue : result;
}
double Least(double a, double b) { return a < b ? a : b; }
double Most(double a, double b) { return a > b ? a : b; }

void ComputeLanes(Op op, const std::array<const double*, 3>& in, double* out, size_t lanes) {
  const auto unary = [&](auto function) {
    ForLanes(in[0], in[0], in[0], out, lanes,
             [&](double a, double, double) { return function(a); });
  };
  const auto binary = [&](auto function) {
    ForLanes(in[0], in[1], in[1], out, lanes,
             [&](double a, double b, double) { return function(a, b); });
  };
  switch (op) {
    case Op::kNegate:
      return unary([](double a) { return -a; });
    case Op::kNot:
      return unary([](double a) { return 1 - a; });
    case Op::kAbs:
      return unary([](double a) { return std::abs(a); });
    case Op::kFloor:
      return unary([](double a) { return std::floor(a); });
    case Op::kCeil:
      return unary([](double a) { return std::ceil(a); });
    case Op::kSqrt:
      return unary([](double a) { return std::sqrt(a); });
    case Op::kExp:
      return unary([](double a) { return Exp(a); });
    case Op::kLog:
      return unary([](double a) { return Log(a); });
    case Op::kFinite:
      return unary([](double a) { return std::abs(a) < kInfinity ? a : kNoValue; });
    case Op::kHasValue:
      return unary([](double a) { return Truth(!std::isnan(a)); });
    case Op::kAdd:
      return binary([](double a, double b) { return a + b; });
    case Op::kSubtract:
      return binary([](double a, double b) { return a - b; });
    case Op::kMultiply:
      return binary([](double a, double b) { return a * b; });
    case Op::kDivide:
      return binary([](double a, double b) { return a / b; });
    case Op::kMin:
      return binary([](double a, double b) { return UnlessNaN(a, b, Least(a, b)); });
    case Op::kMax:
      return binary([](double a, double b) { return UnlessNaN(a, b, Most(a, b)); });
    case Op::kPow:
      return binary(Pow);
    case Op::kLess:
      return binary([](double a, double b) { return UnlessNaN(a, b, Truth(a < b)); });
    case Op::kLessOrEqual:
      return binary([](double a, double b) { return UnlessNaN(a, b, Truth(a <= b)); });
    case Op::kEqual:
      return binary([](double a, double b) { return UnlessNaN(a, b, Truth(a == b)); });
    case Op::kAnd:
      return binary([](double a, double b) { return a == 0 ? 0 : b == 0 ? 0 : a * b; });
    case Op::kOr:
      return binary([](double a, double b) { return a == 1 ? 1 : b == 1 ? 1 : a + b; });
    default:
      return ForLanes(in[0], in[1], in[2], out, lanes, [](double condition, double yes, double no) {
        return condition == 1 ? yes : condition == 0 ? no : kNoValue;
      });
  }
}

struct Ends {
  double low = -kInfinity;
  double high = kInfinity;
};

// Comparisons with NaN are false, so such an end becomes infinite.
Ends Widened(Ends ends, double share = 0) {
  constexpr double kTiny = 1e-300;
  const double low = share == 0 ? ends.low : ends.low - share * std::abs(ends.low) - kTiny;
  const double high = share == 0 ? ends.high : ends.high + share * std::abs(ends.high) + kTiny;
  return {Most(low, -kInfinity), Least(high, kInfinity)};
}

Ends Hull(double a, double b, double c, double d) {
  return {Least(Least(a, b), Least(c, d)), Most(Most(a, b), Most(c, d))};
}

Ends Product(Ends a, Ends b) {
  // At a corner with 0 and infinity, the nearby products are 0.
  const auto times = [](double x, double y) { return std::isnan(x * y) ? 0 : x * y; };
  return Hull(times(a.low, b.low), times(a.low, b.high), times(a.high, b.low),
              times(a.high, b.high));
}

Ends Quotient(Ends a, Ends b) {
  const double corners[] = {a.low / b.low, a.low / b.high, a.high / b.low, a.high / b.high};
  const Ends hull = Hull(corners[0], corners[1], corners[2], corners[3]);
  const bool wild = (static_cast<int>(b.low <= 0) & static_cast<int>(b.high >= 0)) |
                    static_cast<int>(std::isunordered(corners[0], corners[1])) |
                    static_cast<int>(std::isunordered(corners[2], corners[3]));
  return {wild ? -kInfinity : hull.low, wild ? kInfinity : hull.high};
}

// On each side of a base of 0, a power moves one way with each operand.
Ends Power(Ends base, Ends exponent) {
  const bool fixed = exponent.low == exponent.high;
  const bool whole = fixed && std::floor(exponent.low) == exponent.low;
  if (fixed && !whole) base.low = Most(base.low, 0);
  const bool spans_zero = base.low <= 0 && base.high >= 0;
  if ((base.low < 0 && !whole) || (spans_zero && exponent.low < 0)) return {};
  const double corners[] = {Pow(base.low, exponent.low), Pow(base.low, exponent.high),
                            Pow(base.high, exponent.low), Pow(base.high, exponent.high)};
  if (std::ranges::any_of(corners, [](double corner) { return std::isnan(corner); })) return {};
  Ends hull = Hull(corners[0], corners[1], corners[2], corners[3]);
  if (spans_zero) hull.low = Least(hull.low, 0);
  return Widened(hull, 1e-10);
}

template <typename Function>
void ForIntervals(const std::array<Interval, 3>& in, double* __restrict low,
                  double* __restrict high, size_t lanes, Function function) {
  const auto [a, b, c] = in;
  for (size_t i = 0; i < (lanes & ~(kLaneGroup - 1)); ++i) {
    const Ends ends =
        function(Ends{a.low[i], a.high[i]}, Ends{b.low[i], b.high[i]}, Ends{c.low[i], c.high[i]});
    low[i] = ends.low;
    high[i] = ends.high;
  }
}

void BoundLanes(Op op, const std::array<Interval, 3>& in, double* low, double* high, size_t lanes) {
  const auto unary = [&](auto function) {
    ForIntervals({in[0], in[0], in[0]}, low, high, lanes,
                 [&](Ends a, Ends, Ends) -> Ends { return function(a); });
  };
  const auto binary = [&](auto function) {
    ForIntervals({in[0], in[1], in[1]}, low, high, lanes,
                 [&](Ends a, Ends b, Ends) -> Ends { return function(a, b); });
  };
  constexpr double kSlack = 1e-14;
  switch (op) {
    case Op::kNegate:
      return unary([](Ends a) { return Ends{-a.high, -a.low}; });
    case Op::kNot:
      return unary([](Ends a) { return Ends{1 - a.high, 1 - a.low}; });
    case Op::kAbs:
      return unary([](Ends a) {
        return Ends{Most(Most(a.low, -a.high), 0), Most(-a.low, a.high)};
      });
    case Op::kFloor:
      return unary([](Ends a) { return Ends{std::floor(a.low), std::floor(a.high)}; });
    case Op::kCeil:
      return unary([](Ends a) { return Ends{std::ceil(a.low), std::ceil(a.high)}; });
    case Op::kSqrt:
      return unary([](Ends a) {
        return Ends{std::sqrt(Most(a.low, 0)), std::sqrt(Most(a.high, 0))};
      });
    case Op::kExp:
      return unary([](Ends a) { return Widened({Exp(a.low), Exp(a.high)}, kSlack); });
    case Op::kLog:
      return unary([](Ends a) { return Widened({Log(a.low), Log(a.high)}, kSlack); });
    case Op::kFinite:
      return unary([](Ends a) { return a; });
    case Op::kHasValue:  // Only a score is asked about, which is one number or an empty interval.
      return unary([](Ends a) { return Ends{Truth(a.low <= a.high), Truth(a.low <= a.high)}; });
    case Op::kAdd:
      return binary([](Ends a, Ends b) { return Widened({a.low + b.low, a.high + b.high}); });
    case Op::kSubtract:
      return binary([](Ends a, Ends b) { return Widened({a.low - b.high, a.high - b.low}); });
    case Op::kMultiply:
      return binary([](Ends a, Ends b) { return Product(a, b); });
    case Op::kDivide:
      return binary([](Ends a, Ends b) { return Quotient(a, b); });
    case Op::kMin:
      return binary([](Ends a, Ends b) {
        return Ends{Least(a.low, b.low), Least(a.high, b.high)};
      });
    case Op::kMax:
      return binary([](Ends a, Ends b) { return Ends{Most(a.low, b.low), Most(a.high, b.high)}; });
    // These two can have a value although an operand has none, and so an empty interval.
    case Op::kAnd:
      return binary([](Ends a, Ends b) {
        return Ends{Least(a.low, b.low), Most(Least(a.high, b.high), 0)};
      });
    case Op::kOr:
      return binary([](Ends a, Ends b) {
        return Ends{Least(Most(a.low, b.low), 1), Most(a.high, b.high)};
      });
    case Op::kPow:
      return binary(Power);
    case Op::kLess:
      return binary([](Ends a, Ends b) {
        return Ends{Truth(a.high < b.low), Truth(a.low < b.high)};
      });
    case Op::kLessOrEqual:
      return binary([](Ends a, Ends b) {
        return Ends{Truth(a.high <= b.low), Truth(a.low <= b.high)};
      });
    case Op::kEqual:
      return binary([](Ends a, Ends b) {
        return Ends{Truth(Least(a.low, b.low) == Most(a.high, b.high)),
                    Truth(Most(a.low, b.low) <= Least(a.high, b.high))};
      });
    default:
      return ForIntervals(in, low, high, lanes, [](Ends condition, Ends yes, Ends no) {
        const bool may_hold = condition.high == 1;
        const bool may_fail = condition.low == 0;
        return Ends{Least(may_hold ? yes.low : kInfinity, may_fail ? no.low : kInfinity),
                    Most(may_hold ? yes.high : -kInfinity, may_fail ? no.high : -kInfinity)};
      });
  }
}

}  // namespace

void Compute(Op op, std::array<const double*, 3> operands, double* out, size_t lanes) {
  WithWideVectors([&] { ComputeLanes(op, operands, out, lanes); });
}

void Bound(Op op, std::array<Interval, 3> operands, double* low, double* high, size_t lanes) {
  WithWideVectors([&] { BoundLanes(op, operands, low, high, lanes); });
}

}  // namespace matcher::formula
