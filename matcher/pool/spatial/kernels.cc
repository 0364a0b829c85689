#include "matcher/pool/spatial/kernels.h"

#include <algorithm>
#include <bit>
#include <cfloat>
#include <cmath>

#include "matcher/pool/instruction_sets.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "matcher/pool/spatial/kernels.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace matcher::internal::HWY_NAMESPACE::spatial {
namespace hn = hwy::HWY_NAMESPACE;

using Doubles = hn::CappedTag<double, 8>;
using Vector = hn::Vec<Doubles>;

HWY_INLINE Vector All(double number) { return hn::Set(Doubles(), number); }

template <typename NodeType>
HWY_INLINE Vector Load(const NodeType& node, size_t row, size_t lane) {
  return hn::LoadU(Doubles(), &node.rows[row][lane]);
}

HWY_INLINE uint32_t Bits(hn::Mask<Doubles> mask) {
  std::array<uint8_t, 8> bits{};
  hn::StoreMaskBits(Doubles(), mask, bits.data());
  return bits[0];
}

// Rounding is monotonic, so the computed gap to a box never exceeds that to a site inside it.
template <typename Sites>
HWY_INLINE Vector Gap(const Sites& sites, size_t axis, size_t lane, Vector at) {
  return hn::Sub(Load(sites, axis, lane), at);
}
HWY_INLINE Vector Gap(const Branch& branch, size_t axis, size_t lane, Vector at) {
  return hn::Max(All(0), hn::Max(hn::Sub(Load(branch, axis, lane), at),
                                 hn::Add(Load(branch, Lows::kMinusX + axis, lane), at)));
}

template <typename Sites>
HWY_INLINE Vector Value(const Sites& sites, size_t lane) {
  return Load(sites, Site::kValue, lane);
}
HWY_INLINE Vector Value(const Branch& branch, size_t lane) {
  return hn::Neg(Load(branch, Lows::kMinusValue, lane));
}

template <typename Sites>
HWY_INLINE Vector Rank(const Sites& sites, size_t lane, double gain, Vector travel) {
  return hn::Sub(hn::Sub(hn::Add(All(gain), Value(sites, lane)), travel),
                 Load(sites, Site::kPrice, lane));
}
HWY_INLINE Vector Rank(const Branch& branch, size_t lane, double gain, Vector travel) {
  const Vector high_gain = All(gain + kRoundingShare * std::abs(gain));
  return hn::Sub(hn::Sub(high_gain, Load(branch, Lows::kMinusWorth, lane)), travel);
}

// With wide vectors, processing the unused lanes costs less than mispredicting the loop's length.
template <typename NodeType>
HWY_INLINE size_t SurveyedLanes(const NodeType& node) {
  return hn::Lanes(Doubles()) == 8 ? NodeType::kLanes : node.count;
}

HWY_INLINE auto MaskOf(uint32_t lanes, size_t lane) {
  const uint8_t bits[8] = {static_cast<uint8_t>(lanes >> lane)};
  return hn::LoadMaskBits(Doubles(), bits);
}

// `top` has the highest open rank in one of its lanes.
HWY_INLINE void SetOpen(size_t lanes, uint32_t open, Vector top, Prospects& out) {
  const Doubles d;
  out.open = open;
  out.best = open;
  if (open == 0) return;
  top = hn::MaxOfLanes(d, top);
  uint32_t best = 0;
#pragma GCC unroll 4
  for (size_t lane = 0; lane < lanes; lane += hn::Lanes(d))
    best |= Bits(hn::Eq(hn::LoadU(d, &out.ranks[lane]), top)) << lane;
  // Highway's portable maximum is never -infinity, which is then the rank of every open lane.
  if ((best & open) != 0) out.best = best & open;
}

// Gives the chords and the bounds on ranks from `lane` on, and returns which of them are allowed.
template <typename NodeType>
HWY_INLINE hn::Mask<Doubles> Appraise(const NodeType& node, size_t lane, const Probe& probe,
                                      Vector& chord, Vector& rank) {
  const Vector x = Gap(node, 0, lane, All(probe.point[0]));
  const Vector y = Gap(node, 1, lane, All(probe.point[1]));
  const Vector z = Gap(node, 2, lane, All(probe.point[2]));
  chord = hn::Sqrt(hn::Add(hn::Add(hn::Mul(x, x), hn::Mul(y, y)), hn::Mul(z, z)));
  const Vector travel = hn::Mul(All(probe.cost), chord);
  const Vector utility = hn::Sub(hn::Add(All(probe.gain), Value(node, lane)), travel);
  rank = probe.priced ? Rank(node, lane, probe.gain, travel) : utility;
  return hn::And(hn::Le(chord, All(probe.max_chord)), hn::Gt(utility, All(probe.min_utility)));
}

template <typename NodeType>
void SurveyNode(const NodeType& node, uint32_t lanes, const Probe& probe, double bar,
                Prospects& out) {
  const Doubles d;
  uint32_t open = 0;
  Vector top = All(-HUGE_VAL);
  const size_t count = SurveyedLanes(node);
#pragma GCC unroll 4
  for (size_t lane = 0; lane < count; lane += hn::Lanes(d)) {
    Vector chord;
    Vector rank;
    const auto allowed = Appraise(node, lane, probe, chord, rank);
    const auto passes = hn::And(hn::And(MaskOf(lanes, lane), allowed), hn::Ge(rank, All(bar)));
    hn::StoreU(chord, d, &out.chords[lane]);
    hn::StoreU(rank, d, &out.ranks[lane]);
    top = hn::Max(top, hn::IfThenElse(passes, rank, top));
    open |= Bits(passes) << lane;
  }
  SetOpen(count, open, top, out);
}

void Narrow(const Branch& node, double bar, Prospects& prospects) {
  const Doubles d;
  uint32_t open = 0;
  Vector top = All(-HUGE_VAL);
  const size_t count = SurveyedLanes(node);
#pragma GCC unroll 4
  for (size_t lane = 0; lane < count; lane += hn::Lanes(d)) {
    const Vector rank = hn::LoadU(d, &prospects.ranks[lane]);
    const auto passes = hn::And(MaskOf(prospects.open, lane), hn::Ge(rank, All(bar)));
    top = hn::Max(top, hn::IfThenElse(passes, rank, top));
    open |= Bits(passes) << lane;
  }
  SetOpen(count, open, top, prospects);
}

uint32_t Reaching(const Leaf& leaf, double bar, const Prospects& prospects) {
  const Doubles d;
  uint32_t reaching = 0;
#pragma GCC unroll 4
  for (size_t lane = 0; lane < SurveyedLanes(leaf); lane += hn::Lanes(d))
    reaching |= Bits(hn::Ge(hn::LoadU(d, &prospects.ranks[lane]), All(bar))) << lane;
  return reaching;
}

void SurveyTiles(std::span<const Tile> tiles, const Probe& given, double* chords, double* ranks,
                 std::span<double> peaks) {
  const Doubles d;
  const Probe probe = given;  // The stores cannot change a copy, so it stays in registers.
  for (size_t at = 0; at < peaks.size(); at += hn::Lanes(d))
    hn::StoreU(All(-HUGE_VAL), d, &peaks[at]);
  for (size_t at = 0; const Tile& tile : tiles) {
#pragma GCC unroll 4
    for (size_t lane = 0; lane < Tile::kLanes; lane += hn::Lanes(d), at += hn::Lanes(d)) {
      Vector chord;
      Vector rank;
      const auto allowed = Appraise(tile, lane, probe, chord, rank);
      rank = hn::IfThenElse(allowed, hn::Max(rank, All(-DBL_MAX)), All(-HUGE_VAL));
      hn::StoreU(chord, d, chords + at);
      hn::StoreU(rank, d, ranks + at);
      double* const peak = &peaks[at & (peaks.size() - 1)];
      hn::StoreU(hn::Max(rank, hn::LoadU(d, peak)), d, peak);
    }
  }
}

size_t Select(std::span<const double> ranks, double low, uint16_t* places) {
  const Doubles d;
  size_t count = 0;
  for (size_t first = 0; first < ranks.size(); first += 64) {
    uint64_t bits = 0;
    for (size_t at = first; at < std::min(first + 64, ranks.size()); at += hn::Lanes(d))
      bits |= uint64_t{Bits(hn::Ge(hn::LoadU(d, &ranks[at]), All(low)))} << (at - first);
    for (; bits != 0; bits &= bits - 1)
      places[count++] = static_cast<uint16_t>(first + std::countr_zero(bits));
  }
  return count;
}

void CountHigher(std::span<const double> ranks, int64_t* counts) {
  const Doubles d;
  const hn::RebindToSigned<Doubles> whole;
  for (size_t at = 0; at < ranks.size(); at += hn::Lanes(d)) {
    const Vector own = hn::LoadU(d, ranks.data() + at);
    auto count = hn::Zero(whole);
#pragma GCC unroll 4
    for (const double other : ranks)
      count = hn::Sub(count, hn::BitCast(whole, hn::VecFromMask(d, hn::Gt(All(other), own))));
    hn::StoreU(count, whole, counts + at);
  }
}

const SurveyKernels* Surveys() {
  static const SurveyKernels kernels{
      SurveyNode<Leaf>, SurveyNode<Branch>, Narrow, Reaching, SurveyTiles, Select, CountHigher};
  return &kernels;
}

// Lane by lane, what LowsOf gives for a site.
HWY_INLINE Vector Low(const Leaf& leaf, size_t row, size_t lane) {
  if (row < Lows::kMinusX) return Load(leaf, row, lane);
  if (row < Lows::kMinusWorth) return hn::Neg(Load(leaf, row - Lows::kMinusX, lane));
  if (row == Lows::kToken) return Load(leaf, Site::kToken, lane);
  const Vector price = Load(leaf, Site::kPrice, lane);
  if (row == Lows::kPrice) return price;
  const Vector value = Value(leaf, lane);
  const Vector slack = hn::Mul(All(2 * kRoundingShare), hn::Max(hn::Abs(value), hn::Abs(price)));
  return hn::Min(All(DBL_MAX), hn::Sub(hn::Sub(price, value), slack));
}
HWY_INLINE Vector Low(const Branch& branch, size_t row, size_t lane) {
  return Load(branch, row, lane);
}

template <typename NodeType>
HWY_INLINE void FindLows(const NodeType& node, Lows& lows) {
  const Doubles d;
#pragma GCC unroll 10
  for (size_t row = 0; row < Lows::kRows; ++row) {
    Vector low = All(HUGE_VAL);
    if (node.count < hn::Lanes(d)) {
      low = hn::IfThenElse(hn::FirstN(d, node.count), Low(node, row, 0), low);
    } else {
      // Reading some lanes twice changes no minimum, and needs neither a mask nor a branch.
      const size_t last = node.count - hn::Lanes(d);
#pragma GCC unroll 8
      for (size_t lane = 0; lane < NodeType::kLanes; lane += hn::Lanes(d))
        low = hn::Min(low, Low(node, row, std::min(lane, last)));
    }
    lows.numbers[row] = hn::GetLane(hn::MinOfLanes(d, low));
  }
}

void NodeLows(const Node& node, Lows& lows) {
  if (node.is_leaf()) {
    FindLows(static_cast<const Leaf&>(node), lows);
  } else {
    FindLows(static_cast<const Branch&>(node), lows);
  }
}

}  // namespace matcher::internal::HWY_NAMESPACE::spatial
namespace matcher::internal::HWY_NAMESPACE {
using spatial::NodeLows;
using spatial::Surveys;
}  // namespace matcher::internal::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace matcher::internal {

HWY_EXPORT(Surveys);
HWY_EXPORT(NodeLows);

const SurveyKernels& ChooseSurveyKernels() { return *HWY_DYNAMIC_DISPATCH(Surveys)(); }

Lows LowsOf(const Site& site) {
  const auto [x, y, z, value, price, token] = site.numbers;
  const double slack = 2 * kRoundingShare * std::max(std::abs(value), std::abs(price));
  return {{x, y, z, -x, -y, -z, -value, std::min(DBL_MAX, price - value - slack), price, token}};
}

Lows LowsOf(const Node& node) {
  Lows lows;
  HWY_DYNAMIC_DISPATCH(NodeLows)(node, lows);
  return lows;
}

}  // namespace matcher::internal
#endif
